"""Contracts: when exercise is allowed, what is observed, and what is paid."""
