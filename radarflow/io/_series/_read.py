"""Recognise RVP and IWRF files, and read them as one cube."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow.io._raw import scratch_path
from radarflow.io._series._iwrf import is_iwrf, read_iwrf
from radarflow.io._series._options import SeriesLayout
from radarflow.io._series._pulses import Pulse, open_stream
from radarflow.io._series._rays import IN_TRANSITION, group_rays
from radarflow.io._series._rvp import is_rvp, read_rvp
from radarflow.io._series._sweeps import group_sweeps, without_transitions
from radarflow.io._series._volume import volume_of

Parser = Callable[[Any, SeriesLayout, set[str]], Iterator[Pulse]]


def series_parser(path: Path) -> Parser | None:
    """The parser for this file's content, if it is RVP or IWRF."""
    head = b""
    with suppress(EOFError, DataError, OSError), open_stream(path) as stream:
        head = stream.read1(4096)
    return read_rvp if is_rvp(head) else read_iwrf if is_iwrf(head) else None


def read_series(paths: list[Path], layout: SeriesLayout, scratch: ExitStack) -> xr.Dataset:
    """The files' pulses, in the order given. The cube is lazy until ``scratch`` closes."""
    notes: set[str] = set()
    dropped: Counter[str] = Counter()
    place, spool = str(paths[0]), scratch_path(scratch)

    def pulses() -> Iterator[Pulse]:
        nonlocal place
        for path in paths:
            place = str(path)
            if (parser := series_parser(path)) is None:
                raise DataError("this is no RVP or IWRF file, as the first is; ingest it apart")
            try:
                with open_stream(path) as stream:
                    yield from parser(stream, layout, notes)
            except EOFError:
                notes.add(f"{path.name} is truncated, so only its whole rays are read")

    try:
        with spool.open("wb") as file:
            sweeps = group_sweeps(group_rays(pulses(), layout, file, dropped))
        if not sweeps:
            raise DataError(
                f"its {dropped.total()} pulses make no whole ray; give a longer file, or fewer "
                "pulses in a layout"
            )
        kept = sweeps if layout.keep_transitions else without_transitions(sweeps)
        before, after = (sum(r.pulses for sweep in s for r in sweep) for s in (sweeps, kept))
        dropped[IN_TRANSITION] += before - after
        if max(layout.sweeps or [0]) >= len(kept):
            raise SettingsError(f"sweeps: {place} has {len(kept)}; count them from 0")
        cube = volume_of(
            [kept[i] for i in layout.sweeps] if layout.sweeps else kept, spool, layout, notes
        )
    except DataError as error:
        raise DataError(f"{place}: {error}") from None
    notes |= {
        f"{count} pulses {reason}, and are left out" for reason, count in dropped.items() if count
    }
    for note in sorted(notes):
        warnings.warn(f"{paths[0]}: {note}" if len(paths) == 1 else note, stacklevel=3)
    return cube
