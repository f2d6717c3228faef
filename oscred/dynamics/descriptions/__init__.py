"""The descriptions of a population, one in each file."""
