"""Many trades at once, and the way back from their prices to a model's parameters."""
