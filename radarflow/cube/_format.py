"""The attributes that say what a Dataset is, and in which version of the format."""

from collections.abc import Mapping
from typing import Any, Literal

from radarflow._errors import DataError

FORMAT_VERSION = 1
KIND = "radarflow_kind"
FORMAT = "radarflow_format"

Kind = Literal["cube", "product", "study", "SAR image"]


def format_attributes(kind: Kind) -> dict[str, Any]:
    return {KIND: kind, FORMAT: FORMAT_VERSION}


def check_format(attributes: Mapping[Any, Any]) -> None:
    version = attributes.get(FORMAT, FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise DataError(
            f"{FORMAT} is version {version}, but this radarflow reads up to {FORMAT_VERSION}; "
            "upgrade radarflow to read a newer format"
        )
