"""Numerical tools that the kernels share. Nothing here imports xarray or Dask."""
