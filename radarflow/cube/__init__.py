"""The data model: I/Q cubes and products, their variables, checks and storage."""

from radarflow.cube._build import make_cube, make_spectra
from radarflow.cube._flags import QualityFlag
from radarflow.cube._store import open_cube, open_product, write_cube

__all__ = ["QualityFlag", "make_cube", "make_spectra", "open_cube", "open_product", "write_cube"]
