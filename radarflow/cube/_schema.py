"""The model of a cube's metadata, built from the table of variables."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, create_model

from radarflow._storage.format import FORMAT, KIND
from radarflow.cube._variables import METADATA, Spec

_REQUIRED = ("wavelength", "prt")


def _field(name: str, spec: Spec) -> tuple[Any, Any]:
    value: Any = datetime if name == "time" else float
    if name.endswith("_sign"):
        value = Literal[-1, 1]
    elif name == "pulse_polarization":
        value = Literal["H", "V", "HV"]
    elif spec.dtype.startswith("complex"):
        value = complex
    elif spec.limits is not None:
        value = Annotated[float, Field(ge=spec.limits[0], le=spec.limits[1])]
    values = list[value] if spec.along else value | list[value | list[Any]]
    description = spec.description + (f" ({spec.units})" if spec.units else "")
    if name in _REQUIRED:
        return values, Field(description=description)
    return values | None, Field(None, description=description)


def metadata_model() -> type[BaseModel]:
    fields: dict[str, Any] = {KIND: (Literal["cube"], ...), FORMAT: (Literal[1, 2], ...)}
    fields |= {name: _field(name, spec) for name, spec in METADATA.items()}
    return create_model(
        "CubeMetadata",
        __doc__="A cube's attributes, and the values of its metadata variables.",
        **fields,
    )
