"""The attributes that say what a Dataset is, and in which version of the format."""

from collections.abc import Collection, Mapping
from typing import Any, Literal

from radarflow._errors import DataError

FORMAT_VERSION = 2
# A Dataset gets the oldest version that holds it. Readers of version 1 would misread these.
_NEW_IN_2 = {"pulse_time", "transmit_phase", "pulse_polarization", "packed_iq"}
KIND = "radarflow_kind"
FORMAT = "radarflow_format"
# Only in a store: whether it is published, and the digest of its chunks.
COMPLETE = "radarflow_complete"
CHECKSUM = "radarflow_checksum"
# What was said while a store was made.
WARNINGS = "radarflow_warnings"

Kind = Literal["cube", "product", "study", "SAR image"]


def format_attributes(kind: Kind, variables: Collection[Any] = ()) -> dict[str, Any]:
    return {KIND: kind, FORMAT: 2 if _NEW_IN_2.intersection(variables) else 1}


def check_format(attributes: Mapping[Any, Any]) -> None:
    version = attributes.get(FORMAT, FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{FORMAT} is version {version}, but this radarflow reads up to {FORMAT_VERSION}; "
            "upgrade radarflow to read a newer format"
        )
