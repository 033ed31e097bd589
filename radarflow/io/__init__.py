"""Reading raw files."""

from radarflow.io._ingest import ingest
from radarflow.io._layout import Layout
from radarflow.io._suggest import suggest_layout

__all__ = ["Layout", "ingest", "suggest_layout"]
