"""The task graph, clusters, the run loop and sweeps: the only Dask."""
