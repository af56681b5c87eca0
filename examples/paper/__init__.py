"""The experiments of Sorge (1998), section II. `reproduce_paper.py` runs them."""
