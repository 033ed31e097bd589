"""Raw files in, and test signals out."""

from radarflow.io._ingest import ingest
from radarflow.io._layout import Layout
from radarflow.io._sigmf import write_sigmf
from radarflow.io._suggest import suggest_layout

__all__ = ["Layout", "ingest", "suggest_layout", "write_sigmf"]
