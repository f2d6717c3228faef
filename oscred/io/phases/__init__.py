"""Files of measured phases. Nothing here imports JAX but `_measured`."""
