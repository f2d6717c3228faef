"""Searches for the best reset."""
