"""The searches for the best reset or stimulus."""
