"""What the ``sar`` commands do with files: a study's table, and focusing from file to store."""

import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from radarflow._errors import SettingsError
from radarflow._settings import name_choices
from radarflow._storage.location import Location
from radarflow._storage.stores import check_target, open_store, write_store
from radarflow.io import open_echoes
from radarflow.pipeline._runner._workers import has_client
from radarflow.sar import focus, multilook, open_study

_COLUMNS = ["correlation", "mutual_information", "papr_db", "leakage", "correlation_cost"]


def study_table(study: xr.Dataset) -> str:
    frame = study[[name for name in _COLUMNS if name in study]].to_dataframe().reset_index()
    return frame.to_string(index=False, float_format="{:.4g}".format)


def chosen_design(url: str, choices: list[str]) -> xr.Dataset:
    """The design of a stored study that ``dimension=label`` choices single out."""
    study = open_study(url)
    for choice in choices:
        dim, _, text = (part.strip() for part in choice.partition("="))
        if dim not in study["error"].dims:
            raise SettingsError(f"cannot choose '{dim}'; {name_choices(dim, study['error'].dims)}")
        labels = study[dim].values.tolist()
        try:
            study = study.isel({dim: labels.index(text if dim == "target" else float(text))})
        except ValueError:
            raise SettingsError(
                f"there is no {dim} '{text}'; {name_choices(text, labels)}"
            ) from None
    for name, size in study["error"].sizes.items():
        if size > 1:
            raise SettingsError(
                f"the study has {size} values of {name}; pick one, as in "
                f"--choose {name}={study[name].values[0]}"
            )
    return study


def focus_file(
    source: str,
    variable: str | None,
    layout: Path | None,
    target: str,
    overwrite: bool,
    looks: tuple[int, int] | None,
    **options: Any,
) -> xr.DataArray:
    """The stored image, opened. ``options`` are those of ``focus``."""
    if options["system"] is None and options["design"] is None:
        raise SettingsError("the radar is not described; give --system, or --design")
    check_target(target, "SAR image", overwrite)
    with ExitStack() as scratch:
        echoes, is_shared = open_echoes(Location.of(source), variable, layout, scratch)
        if has_client() and not is_shared:
            # A file is open in this process alone, so workers read a copy beside the image.
            copy = Location.of(f"{target.rstrip('/')}.echoes-{uuid.uuid4().hex[:8]}")
            scratch.callback(
                lambda: copy.parent.delete([f"{copy.name}/{name}" for name, _ in copy.walk()])
            )
            write_store(echoes.to_dataset(name="iq"), copy.url, "cube", scheduler="threads")
            echoes = open_store(copy.url, "cube")["iq"]
        image = focus(echoes, **options)
        stored = image.to_dataset().assign_attrs(image.attrs)
        if looks is not None:
            power = multilook(image, azimuth=looks[0], range=looks[1]).reset_coords(drop=True)
            stored["power"] = power.rename(azimuth="look_azimuth", range="look_range")
        write_store(stored, target, "SAR image", overwrite)
    return open_store(target, "SAR image")["image"]
