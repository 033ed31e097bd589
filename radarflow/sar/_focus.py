"""``focus``: range-Doppler processing of stripmap echoes."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._numerics.windows import Window, taper
from radarflow._settings import Settings, keywords_of
from radarflow.sar._centroid import centroid_of
from radarflow.sar._range_doppler import Filters, compress_block, doppler_offsets
from radarflow.sar._responses import (
    as_echoes,
    as_lines,
    azimuth_response,
    check_fits,
    range_response,
)
from radarflow.sar._strip import Strip
from radarflow.sar._system import (
    SYSTEM,
    System,
    SystemSource,
    beam_delay,
    closest_ranges,
    recording_system,
)

_DIMS = ("azimuth", "range")
_TAPER_POINTS = 1024


class FocusOptions(Settings):
    boundary: Literal["periodic", "open"] = "periodic"
    window: Window = "rectangular"
    azimuth_window: Window | None = None
    estimate_centroid: bool = False


@keywords_of(FocusOptions)
def focus(
    echoes: Any,
    design: xr.Dataset | None = None,
    *,
    system: SystemSource = None,
    boundary: str = "periodic",
    window: str = "rectangular",
    azimuth_window: str | None = None,
    estimate_centroid: bool = False,
) -> xr.DataArray:
    """Focus raw echoes: range filter, migration correction, phase compensation, azimuth filter.

    Parameters
    ----------
    echoes
        Complex samples as (pulse, sample).
    design
        The design whose filters are used. By default they are the chirp's matched filters, over the
        whole Doppler band.
    system
        The radar. The default is the one that the echoes or the design record, or else Table I of
        Zhang et al.
    boundary
        ``open`` is for recorded echoes. Nothing then wraps round, and lazy echoes of any length
        give a lazy image. ``periodic`` suits the echoes of ``simulate_echoes``, and is computed in
        one piece.
    window
        The window over the chirp's band: ``hann``, ``hamming`` or ``blackman``.
    azimuth_window
        The window over the PRF. By default it is the same.
    estimate_centroid
        Take the Doppler centroid from the echoes, by ``estimate_doppler_centroid``.

    Returns
    -------
    xarray.DataArray
        The complex image over ``azimuth`` and ``range``, both in m. They give a target's position
        at its closest approach, with the azimuth counted along the track from the first pulse. With
        an open boundary, the coordinate ``aperture_share`` is the share of each pixel's echo that
        was recorded, and is 1 where the pixel is fully focused.

    Notes
    -----
    Unlike eq. 31 of Zhang et al. (2023), the migration is the exact hyperbola at each
    range, and secondary range compression is applied at mid-range. So the beam may be squinted.

    Examples
    --------
    >>> import numpy as np, radarflow as rf
    >>> scene = np.zeros((600, 256))
    >>> scene[300, 40] = 1
    >>> image = rf.sar.focus(rf.sar.simulate_echoes(scene), boundary="open", window="hamming")
    >>> point = rf.sar.measure_point(image)
    >>> round(float(point.range_resolution), 1), round(float(image.aperture_share[300, 40]), 3)
    (2.0, 1.0)
    """
    options = FocusOptions.of_call(locals())
    radar = recording_system(system, echoes, design, finds_centroid=options.estimate_centroid)
    raw = as_echoes(echoes)
    check_fits(design, radar, raw.shape[1])
    if options.estimate_centroid:
        radar = System.load(radar.model_dump() | {"doppler_centroid": centroid_of(raw, radar)})
    closest, filters = (
        closest_ranges(radar, raw.shape[1]),
        partial(_filters, design, radar, options),
    )
    delay = beam_delay(radar, closest)
    coords: dict[str, Any] = {
        "azimuth": (
            "azimuth",
            (np.arange(len(raw)) - delay) * radar.azimuth_spacing,
            {"units": "m"},
        ),
        "range": ("range", closest, {"units": "m"}),
    }
    if options.boundary == "periodic":
        image = np.roll(
            compress_block(_finite(raw), radar, closest, filters(*raw.shape)), delay, axis=0
        )
    else:
        image, shares = _open_strip(raw, Strip.of(radar, closest, len(raw)), filters)
        coords["aperture_share"] = (
            _DIMS,
            shares,
            {"long_name": "share of the echo that was recorded", "units": "1"},
        )
    return xr.DataArray(image, coords, _DIMS, "image", {SYSTEM: radar.model_dump_json()})


def _finite(raw: Any) -> np.ndarray:
    return as_lines(raw, "echoes", ("pulse", "sample"))


def _filters(
    design: xr.Dataset | None, system: System, options: FocusOptions, pulses: int, samples: int
) -> Filters:
    offsets, in_band = doppler_offsets(system, pulses), fft.fftfreq(samples) * system.sampling_rate
    in_range = range_response(design, "range_filter", system, samples)
    return Filters(
        in_range * _window(options.window, in_band / abs(system.bandwidth)),
        azimuth_response(design, offsets)
        * _window(options.azimuth_window or options.window, offsets),
    )


def _window(name: Window, places: np.ndarray) -> np.ndarray | float:
    """From -1/2 to 1/2, with a mean of 1, so that a point keeps its peak."""
    if name == "rectangular":
        return 1.0
    weights = taper(name, _TAPER_POINTS)
    return np.interp(places, np.linspace(-0.5, 0.5, _TAPER_POINTS), weights / weights.mean(), 0, 0)


def _focus_block(
    strip: Strip, block: tuple[int, int], filters: Callable[[int, int], Filters], raw: Any
) -> np.ndarray:
    return strip.focused(
        _finite(raw), block, filters(strip.padded_pulses(block), strip.padded_samples)
    )


def _open_strip(raw: Any, strip: Strip, filters: Callable[[int, int], Filters]) -> tuple[Any, Any]:
    """The image and its shares, which are lazy if the echoes are."""
    tasks = [
        (partial(_focus_block, strip, block, filters), strip.needed(block), block)
        for block in strip.blocks()
    ]
    if isinstance(raw, np.ndarray):
        images = [run(raw[pulses]) for run, pulses, _ in tasks]
        return images[0] if len(images) == 1 else np.concatenate(images), strip.shares(
            (0, len(raw))
        )
    import dask.array as da

    def lazily(
        run: Callable[..., np.ndarray], block: tuple[int, int], dtype: Any, *inputs: Any
    ) -> Any:
        chunks = ((block[1] - block[0],), (raw.shape[1],))
        return da.map_blocks(
            run,
            *inputs,
            chunks=chunks,
            meta=np.empty((0, 0), dtype),
            name=f"focus-{uuid.uuid4().hex}",
        )

    return (
        da.concatenate(
            [
                lazily(run, block, np.complex64, raw[pulses].rechunk(-1))
                for run, pulses, block in tasks
            ]
        ),
        da.concatenate(
            [lazily(partial(strip.shares, block), block, np.float32) for *_, block in tasks]
        ),
    )
