"""Files: saved results, studies and measured phases."""
