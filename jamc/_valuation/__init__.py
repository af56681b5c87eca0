"""The forward pass, and the prices, Greeks and bounds built on it."""
