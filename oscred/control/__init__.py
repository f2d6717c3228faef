"""The searches for the best reset."""
