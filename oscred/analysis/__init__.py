"""Questions about many runs: attractors, basins and optimal resets."""
