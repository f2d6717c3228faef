"""All that an analysis sees of a model: a vector field, and the space in which it acts."""
