"""Following states along parameters, and the points at which their stability changes."""
