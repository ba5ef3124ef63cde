"""Many runs: on local processes, on Dask, and the paper's tables."""
