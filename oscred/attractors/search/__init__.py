"""All the attractors of a model: found unaided, or checked if the user lists them."""
