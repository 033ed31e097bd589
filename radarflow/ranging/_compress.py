"""``compress_pulses``: a matched filter along range."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.waveforms import linear_chirp
from radarflow._numerics.windows import taper
from radarflow._settings import keywords_of
from radarflow.cube import checked_cube, is_even, labelled, map_cells, variable_or
from radarflow.ranging._faults import raw_flags
from radarflow.ranging._options import CompressOptions

_MOST_MIRRORED = 0.05


@keywords_of(CompressOptions)
def compress_pulses(
    cube: xr.Dataset,
    *,
    bandwidth: float | None = None,
    duration: float | None = None,
    replica: Any = None,
    window: str = "rectangular",
    screen: bool = True,
) -> xr.Dataset:
    """Correlate each pulse's gates with the pulse that was sent.

    A target appears at the gate where its echo starts. Gates whose echo would run past the last
    one, or over a missing sample, are NaN. White noise keeps its power, so ``noise_power`` still
    holds; ``dbz_offset`` is taken to describe the compressed gates.

    Parameters
    ----------
    cube
        An array cube or a beam cube, with evenly spaced ``range``.
    bandwidth
        The bandwidth of a linear chirp that is centred on zero, in Hz. It is negative if the chirp
        falls.
    duration
        The length of that chirp, in s.
    replica
        The complex samples of the pulse, at the spacing of the gates. They take the place of
        ``bandwidth`` and ``duration``.
    window
        A taper against range sidelobes: ``rectangular`` (default), ``hann``, ``hamming`` or
        ``blackman``.
    screen
        Whether to add a ``quality_flag``. It marks the gates whose samples are clipped, lack their
        Q channel, or lie partly in a blind range. These faults cannot be seen after the
        compression.

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> barker = np.array([1, 1, 1, -1, -1, 1, -1], complex)
    >>> iq = xr.DataArray(np.pad(barker, (5, 20))[:, None].repeat(8, 1), dims=("range", "pulse"))
    >>> gates = rf.compress_pulses(rf.make_cube(iq, wavelength=0.05, prt=1e-3), replica=barker)
    >>> int(abs(gates.iq[:, 0]).argmax("range"))
    5
    """
    settings = CompressOptions.of_call(locals())
    cube = checked_cube(cube)
    if cube["iq"].sizes.get("range", 0) < 2:
        raise DataError("compress needs 2 or more gates along 'range'; give the whole ray")
    if "range" in variable_or(cube, "noise_power", 0).dims:
        raise DataError(
            "noise_power varies along range, which compression mixes; give one value for each ray"
        )
    pulse = _replica(cube, settings)
    weights = pulse * taper(settings.window, pulse.size)
    iq = map_cells(
        partial(_correlate, weights=weights / np.linalg.norm(weights)),
        {"iq": (cube.variables["iq"], ["range"])},
        {"iq": (np.complex64, ["range"])},
    )["iq"]
    found = {"iq": iq.transpose(*cube["iq"].dims)}
    if settings.screen:
        found["quality_flag"] = raw_flags(cube, "range", pulse.size, _needs_q(pulse))
    return cube.drop_encoding().assign({name: labelled(name, found[name]) for name in found})


def _needs_q(pulse: np.ndarray) -> bool:
    """Real samples hold each frequency's mirror too, which a pulse on a carrier does not pass."""
    passed, mirrored = (
        np.abs(fft.fft(form, 4 * pulse.size)) ** 2 for form in (pulse, pulse.conj())
    )
    return bool(passed @ mirrored > _MOST_MIRRORED * (passed @ passed))


def _replica(cube: xr.Dataset, settings: CompressOptions) -> np.ndarray:
    gates = cube.sizes["range"]
    if settings.bandwidth is None or settings.duration is None:
        _check_length(len(settings.replica or ()), gates)
        return np.array(settings.replica) @ [1, 1j]
    distance = cube["range"].values
    if "range" not in cube.coords or not is_even(distance) or distance[1] < distance[0]:
        raise DataError("a chirp needs a range coordinate that rises evenly; give one, in m")
    interval = 2 * np.ptp(distance) / (gates - 1) / speed_of_light
    if abs(settings.bandwidth) * interval > 1.01:
        raise SettingsError(
            f"bandwidth is more than the gates' sampling rate of {1 / interval:.4g} Hz; "
            "give it in Hz, and range in m"
        )
    count = max(round(settings.duration / interval), 1)
    _check_length(count, gates)
    return linear_chirp(count, 1 / interval, settings.bandwidth / settings.duration)


def _check_length(count: int, gates: int) -> None:
    if count > gates:
        raise SettingsError(
            f"the pulse spans {count} gates, but a ray has {gates}; "
            "give duration in s, and whole rays"
        )


def _correlate(iq: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    gates, size = iq.shape[-1], fft.next_fast_len(iq.shape[-1])
    whole = gates - weights.size + 1
    is_missing = ~np.isfinite(iq)
    spectra = fft.fft(np.where(is_missing, 0, iq), size)
    spectra *= fft.fft(weights, size).conj().astype(spectra.dtype)
    compressed = fft.ifft(spectra, overwrite_x=True)[:, :gates]
    compressed[:, whole:] = complex(np.nan, np.nan)
    if is_missing.any():
        before = np.pad(np.cumsum(is_missing, axis=-1), ((0, 0), (1, 0)))
        compressed[:, :whole][before[:, weights.size :] > before[:, :whole]] = complex(
            np.nan, np.nan
        )
    return {"iq": compressed}
