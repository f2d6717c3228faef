"""Whether the data look as the fitted model says they should."""
