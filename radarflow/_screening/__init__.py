"""Tests that tell receiver noise and faulty samples from echo. Nothing here imports xarray."""
