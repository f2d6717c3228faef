"""When a run counts as settled, on which attractor, and if on none, why."""
