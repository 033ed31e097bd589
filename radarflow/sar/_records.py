"""Designs as JSON records, and many designs as one labelled Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from radarflow.sar._job import Job

_GRID = ("target", "snr_db", "scr_db", "similarity")


def to_record(design: xr.Dataset) -> dict[str, Any]:
    record = design.to_dict(data="array")
    for entry in (*record["coords"].values(), *record["data_vars"].values()):
        values = np.asarray(entry["data"])
        entry["data"] = (values.real if values.dtype.kind == "c" else values).tolist()
        entry["imag"] = values.imag.tolist() if values.dtype.kind == "c" else None
    return record


def from_record(record: dict[str, Any]) -> xr.Dataset:
    for entry in record["data_vars"].values():
        if entry["imag"] is not None:
            entry["data"] = np.array(entry["data"]) + 1j * np.array(entry["imag"])
    return xr.Dataset.from_dict(record)


def gather(job: Job, results: list[xr.Dataset | str], keys: list[str]) -> xr.Dataset:
    """``results`` runs over the job's grid, with a reason in place of each design that failed."""
    shape = len(job.targets), len(job.snr_db), len(job.scr_db), len(job.similarity)
    designs = {i: result for i, result in enumerate(results) if isinstance(result, xr.Dataset)}
    first = next(iter(designs.values()), xr.Dataset({"correlation": np.nan}))
    first = first.drop_vars(["error", "design_key"], errors="ignore")
    variables: dict[Any, Any] = {}
    for name, variable in first.data_vars.items():
        parts = {index: design.variables[name].values for index, design in designs.items()}
        sizes = np.max([variable.shape, *(part.shape for part in parts.values())], axis=0).astype(
            int
        )
        values = np.full((len(results), *sizes), np.nan, variable.dtype)
        for index, part in parts.items():
            values[index, ...][tuple(slice(size) for size in part.shape)] = part
        variables[name] = (_GRID + variable.dims, values.reshape(*shape, *sizes), variable.attrs)
    errors = [result if isinstance(result, str) else "" for result in results]
    variables |= {
        "error": (_GRID, np.reshape(errors, shape)),
        "design_key": (_GRID, np.reshape(keys, shape)),
    }
    limits = np.array(job.similarity).T
    names = ("waveform_similarity", "range_similarity", "azimuth_similarity")
    coords: dict[Any, Any] = {
        "target": list(job.targets),
        "snr_db": job.snr_db,
        "scr_db": job.scr_db,
        "similarity": np.arange(len(job.similarity)),
        **{name: ("similarity", values) for name, values in zip(names, limits, strict=True)},
    }
    return xr.Dataset(variables, coords | {name: first.variables[name] for name in first.coords})
