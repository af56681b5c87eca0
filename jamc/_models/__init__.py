"""Dynamics: each model turns normal draws into a `Market`."""
