"""All the curves of a diagram: how they are found, told apart and joined."""
