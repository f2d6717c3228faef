"""Whole problems, drawn at random and compared with SciPy. `make crosscheck` runs thousands."""
