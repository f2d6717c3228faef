"""Programs that solve the workloads.

Each module has `solver(workload, size, **options)`, which returns `solve(tolerance, t_final)`.
That gives a list of flat NumPy arrays: the coherence and, if wanted, its two derivatives; or the
labels, with 1 for synchrony.

`turning` gives a peer the frame that oscred uses by itself, in which synchrony is a fixed point.
"""
