"""A desk's day: positions on one market, valued, moved and explained, as the tables of a report."""
