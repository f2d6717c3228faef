"""Study files: a model, a state, a reset and axes in TOML."""
