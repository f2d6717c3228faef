"""Descriptions of a population: pure vector fields over complex state."""
