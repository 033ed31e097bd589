"""Antenna patterns on the grid of a scan."""

from typing import Any

import numpy as np

from radarflow._errors import SettingsError
from radarflow._settings import keywords_of
from radarflow.deconvolution._options import PatternOptions

# In beamwidths: the Gaussian is 75 dB down there, and sinc-squared has had eight sidelobes.
_REACH = {"gaussian": 2.5, "rectangular": 0.5, "sinc_squared": 10.0}
_SINC_HALF_POWER = 0.8858929
_MAX_SAMPLES = 100_000


@keywords_of(PatternOptions)
def antenna_pattern(
    step: float,
    *,
    shape: str = "gaussian",
    beamwidth: float | None = None,
    offsets: Any = None,
    gains: Any = None,
) -> np.ndarray:
    """Sample a power pattern every ``step`` degrees, centred and of unit sum.

    Parameters
    ----------
    step
        Degrees from one ray to the next; negative for a scan that runs backwards.
    shape
        The shape of the pattern: ``gaussian`` (the default), ``rectangular`` or ``sinc_squared``.
    beamwidth
        The full width of the two-way pattern at half power, in degrees.
    offsets
        The angles at which a pattern was measured, in degrees. Give them with ``gains``, in place
        of ``shape`` and ``beamwidth``.
    gains
        The linear power that a point target returns when the antenna points ``offsets`` degrees
        past it.

    Examples
    --------
    >>> antenna_pattern(1.0, shape="rectangular", beamwidth=2.0)
    array([0.25, 0.5 , 0.25])
    """
    lists = {key: np.asarray(value).tolist() for key, value in locals().items()}
    return sample_pattern(PatternOptions.of_call(lists), step)


def sample_pattern(pattern: PatternOptions, step: float) -> np.ndarray:
    width = pattern.beamwidth or 0.0
    reach = np.abs(pattern.offsets).max() if pattern.offsets else _REACH[pattern.shape] * width
    if not reach < _MAX_SAMPLES * abs(step):
        raise SettingsError(f"the pattern spans over {_MAX_SAMPLES} rays; give both in degrees")
    half = int(np.ceil(reach / abs(step) - 0.5))
    offsets = step * np.arange(-half, half + 1)
    if pattern.offsets and pattern.gains:
        gains = np.interp(offsets, pattern.offsets, pattern.gains, left=0, right=0)
    elif pattern.shape == "gaussian":
        gains = 0.5 ** ((2 * offsets / width) ** 2)
    elif pattern.shape == "sinc_squared":
        gains = np.sinc(_SINC_HALF_POWER * offsets / width) ** 2
    else:
        gains = np.clip((width / 2 - np.abs(offsets)) / abs(step) + 0.5, 0, 1)
    if not gains.sum() > 0:
        raise SettingsError("the pattern is zero at every ray; give gains around offset 0")
    return gains / gains.sum()
