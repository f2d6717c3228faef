"""A model as a function of its parameters, and the programs that are compiled for it."""
