"""Many runs: grids, blocks, chunks, cores, devices, processes and progress."""
