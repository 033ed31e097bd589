"""Raw files in, and radar files and test signals out."""

from radarflow.io._datatree import to_datatree
from radarflow.io._describe import describe_raw as describe_raw
from radarflow.io._echoes import open_echoes as open_echoes
from radarflow.io._export import (
    FORMATS as FORMATS,
    UNKNOWN_SOURCE as UNKNOWN_SOURCE,
    checked_format as checked_format,
    export,
    write_radar_file as write_radar_file,
)
from radarflow.io._ingest import (
    ingest,
    is_series as is_series,
    load_layout as load_layout,
    needs_layout as needs_layout,
    open_raw as open_raw,
    series_layout as series_layout,
)
from radarflow.io._layout import Layout
from radarflow.io._series._files import first_time as first_time
from radarflow.io._series._options import SeriesLayout
from radarflow.io._series._recording import Recording as Recording
from radarflow.io._series._warm import warm_readers as warm_readers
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
