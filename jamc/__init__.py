"""Differentiable Monte Carlo pricing of options with early exercise."""
