"""Files of signals over time, and of the times of events."""
