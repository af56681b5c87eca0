"""One timeline, paths along it, and a contract described on those paths."""
