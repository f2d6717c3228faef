"""Functions of time that can be added to the forces of any model."""
