"""Compilation and arithmetic that the kernels share. Nothing here knows of radars."""
