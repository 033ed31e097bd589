"""Raw files in, and radar files and test signals out."""

from radarflow.io._containers._sigmf import write_sigmf
from radarflow.io._describe import describe_raw as describe_raw
from radarflow.io._echoes import open_echoes as open_echoes
from radarflow.io._exports._datatree import sweep_tree as sweep_tree, to_datatree
from radarflow.io._exports._export import (
    FORMATS as FORMATS,
    UNKNOWN_SOURCE as UNKNOWN_SOURCE,
    checked_format as checked_format,
    export,
    write_radar_file as write_radar_file,
)
from radarflow.io._ingest import (
    first_filled as first_filled,
    ingest,
    is_series as is_series,
    load_layout as load_layout,
    needs_layout as needs_layout,
    open_raw as open_raw,
    series_layout as series_layout,
)
from radarflow.io._layouts._corrections import (
    CORRECTIONS as CORRECTIONS,
    TableInForce as TableInForce,
)
from radarflow.io._layouts._layout import Layout
from radarflow.io._layouts._suggest import suggest_layout
from radarflow.io._open import open_any as open_any, open_cube
from radarflow.io._time_series._compile import warm_readers as warm_readers
from radarflow.io._time_series._recording import Recording as Recording
from radarflow.io._time_series._series_layout import SeriesLayout
from radarflow.io._time_series._streams import first_time as first_time

__all__ = [
    "Layout",
    "SeriesLayout",
    "export",
    "ingest",
    "open_cube",
    "suggest_layout",
    "to_datatree",
    "write_sigmf",
]
