"""The method of steps, for problems with delays."""
