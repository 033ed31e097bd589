"""Where a beam goes. Refraction bends it as if the Earth were a third larger."""

from typing import Any

import numpy as np

_EFFECTIVE_RADIUS = 6_371_000 * 4 / 3  # m


def ground_and_height(elevation: Any, distance: Any) -> tuple[np.ndarray, np.ndarray]:
    """In m from the antenna, for degrees and m."""
    up = np.radians(elevation)
    across, outward = distance * np.cos(up), _EFFECTIVE_RADIUS + distance * np.sin(up)
    return (
        _EFFECTIVE_RADIUS * np.arctan2(across, outward),
        np.hypot(across, outward) - _EFFECTIVE_RADIUS,
    )
