"""How a collective rhythm answers a perturbation."""
