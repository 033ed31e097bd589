"""Raw files in, and radar files and test signals out."""

from radarflow.io._datatree import to_datatree
from radarflow.io._export import export
from radarflow.io._ingest import ingest
from radarflow.io._layout import Layout
from radarflow.io._series._options import SeriesLayout
from radarflow.io._sigmf import write_sigmf
from radarflow.io._suggest import suggest_layout

__all__ = [
    "Layout",
    "SeriesLayout",
    "export",
    "ingest",
    "suggest_layout",
    "to_datatree",
    "write_sigmf",
]
