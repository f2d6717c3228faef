"""Checks of arguments, warnings, the console, and arithmetic that every layer uses."""
