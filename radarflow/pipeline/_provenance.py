"""The attributes by which a product says how it was made."""

from collections.abc import Collection, Mapping
from typing import Any

from radarflow._storage.format import CHECKSUM, WARNINGS

SOURCE = "radarflow_source"
FINGERPRINT = "radarflow_fingerprint"
# For raw files: the size, stamp and tail of each, and a digest of the settings.
INPUT = "radarflow_input"
RECIPE = "radarflow_recipe"
VERSION = "radarflow_version"
# Of the steps that other packages gave, as JSON.
STEP_VERSIONS = "radarflow_step_versions"

MISREAD = "by release 0.1 from a time-series file, which that release read wrongly"


def is_of_first_release(attributes: Mapping[str, Any]) -> bool:
    return str(attributes.get(VERSION)).startswith("0.1.")


def is_misread(attributes: Mapping[str, Any], variables: Collection[Any]) -> bool:
    """From a store's own attributes: whether release 0.1 made it from an RVP or IWRF file.

    Only those readers gave a cube both measured angles, and since then they add the sweeps' modes.
    A product of such a cube is as wrong, and keeps the warning that it was given.
    """
    if any(MISREAD in text for text in attributes.get(WARNINGS, [])):
        return True
    is_old = CHECKSUM not in attributes and (
        is_of_first_release(attributes) or VERSION not in attributes
    )
    has_angles = "ray_azimuth" in variables and "ray_elevation" in variables
    return is_old and has_angles and "sweep_mode" not in variables
