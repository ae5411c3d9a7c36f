"""Runs tasks on threads, processes or a Dask cluster. It knows nothing of what they compute."""
