"""The integrators, the control of their steps, and the choice among them."""
