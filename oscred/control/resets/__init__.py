"""The cheapest reset, by a walk along the boundary of a basin."""
