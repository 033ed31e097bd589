"""Design studies: one delayed task a design, gathered into one Dataset, and resumable."""

import hashlib
import itertools
import logging
import os
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from radarflow._errors import DataError, ExistsError, RadarflowError
from radarflow._settings import SettingsSource
from radarflow._storage.format import format_attributes
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.records import Records
from radarflow._storage.staging import finished_at, staging
from radarflow._storage.stores import open_store, write_whole
from radarflow.sar._design import designed
from radarflow.sar._job import Job
from radarflow.sar._options import DesignOptions, SolverOptions
from radarflow.sar._problem import Problem, pose, psd_pair
from radarflow.sar._records import from_record, gather, to_record
from radarflow.sar._system import SYSTEM

logger = logging.getLogger("radarflow")


@dataclass(frozen=True)
class _Case:
    """A design to make, or the reason why it cannot be posed."""

    settings: DesignOptions
    problem: Problem | None = None
    error: str = ""

    def key(self) -> str:
        """A digest of all that decides the design."""
        if self.problem is None:
            return ""
        parts = self.settings.model_dump(), self.problem.system.model_dump()
        digest = hashlib.sha256(repr(parts).encode())
        for psds in (self.problem.range_psds, self.problem.azimuth_psds):
            digest.update(psds.astype("<f4").tobytes())
        return digest.hexdigest()[:32]


def study(
    job: Job | SettingsSource,
    target: Url | None = None,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Make each design of a job as a Dask task, on the active cluster or else on local threads.

    A design that fails is logged and left NaN, with its reason in ``error``.

    Parameters
    ----------
    job
        A YAML file, a dict or a ``Job``.
    target
        A path or an fsspec URL to store the study at. Designs that are finished there, even by a
        run that was cut short or a smaller job, are not made again.
    overwrite
        Make every design anew, and replace a stored study even if it has designs that this lacks.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.

    Returns
    -------
    xarray.Dataset
        The variables of ``design`` over ``target``, ``snr_db``, ``scr_db`` and ``similarity``.
    """
    folder = Path(job).parent if isinstance(job, str | os.PathLike) else Path()
    job = Job.load(job).in_absolute_terms()
    cases = _cases(job, folder)
    if target is None:
        return _run(job, cases, {}, None)
    store = Location.of(target, storage_options)
    with staging(store, "study") as stage:
        finished = {} if overwrite else _stored_designs(store, {case.key() for case in cases})
        attempt = stage.begin("designs", resume=not overwrite)
        result = _run(job, cases, finished, Records(attempt.work))
        write_whole(result, stage, attempt)
    return result


def open_study(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Load a stored design study.

    Parameters
    ----------
    url
        The path or the fsspec URL of the store.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.
    """
    stored = open_store(url, "study", storage_options)
    if SYSTEM not in stored.attrs:
        raise DataError(f"{Location.of(url)} is no SAR design study; give one")
    return stored.load(scheduler="synchronous")


def _cases(job: Job, folder: Path) -> list[_Case]:
    clutter, noise = (
        psd_pair(part.psds(job.system, folder) if part else None, name, job.system)
        for name, part in (("clutter", job.clutter), ("noise", job.noise))
    )
    shared = job.model_dump(include=set(SolverOptions.model_fields))
    grid = [
        DesignOptions(**shared, snr_db=snr_db, scr_db=scr_db, similarity=similarity)
        for snr_db, scr_db, similarity in itertools.product(job.snr_db, job.scr_db, job.similarity)
    ]
    cases = []
    for spectra in job.targets.values():
        try:
            psds = spectra.psds(job.system, folder)
            cases += [_Case(each, pose(job.system, psds, clutter, noise, each)) for each in grid]
        except (RadarflowError, OSError) as error:
            cases += [_Case(each, error=str(error)) for each in grid]
    return cases


def _stored_designs(store: Location, wanted: set[str]) -> dict[str, xr.Dataset]:
    attributes = finished_at(store, "study")
    if attributes is None:
        return {}
    found = {}
    if SYSTEM in attributes:
        stored = open_study(store.url, storage_options=store.options)
        keys = stored["design_key"]
        for index in np.argwhere(stored["error"].values == ""):
            place = dict(zip(keys.dims, index, strict=True))
            found[str(keys[place].item())] = stored.isel(place).reset_coords(drop=True)
    if SYSTEM not in attributes or found.keys() - wanted:
        raise ExistsError(
            f"{store} exists, with results that this job lacks; choose another output, or replace "
            "it with --overwrite"
        )
    return found


def _run(
    job: Job, cases: list[_Case], finished: dict[str, xr.Dataset], records: Records | None
) -> xr.Dataset:
    from distributed import KilledWorker

    keys = [case.key() for case in cases]
    results: dict[str, Any] = dict(finished)
    if records is not None:
        for key in records.names() & set(keys) - results.keys():
            if record := records.read(key):
                results[key] = from_record(record)
    if skipped := sum(key in results for key in keys):
        logger.info("%d of %d designs are finished already", skipped, len(keys))
    tasks = {
        key: dask.delayed(partial(_make, case, records))()
        for key, case in zip(keys, cases, strict=True)
        if key and key not in results
    }
    try:
        results |= dask.compute(tasks)[0]
    except (KilledWorker, CancelledError):
        raise RadarflowError("the cluster lost its workers; run again to resume") from None
    found = gather(
        job, [case.error or results[key] for key, case in zip(keys, cases, strict=True)], keys
    )
    for line in _failures(found):
        logger.warning("%s", line)
    return found.assign_attrs(format_attributes("study"), **{SYSTEM: job.system.model_dump_json()})


def _make(case: _Case, records: Records | None) -> xr.Dataset | str:
    """The design, recorded as soon as it is done; or why it failed."""
    assert case.problem is not None
    try:
        result = designed(case.problem, case.settings)
    except Exception as error:
        return (
            str(error) if isinstance(error, RadarflowError) else f"{type(error).__name__}: {error}"
        )
    # A failure of storage is no failure of the design, and must not be stored as one.
    if records is not None:
        records.write(case.key(), to_record(result))
    return result


def _failures(found: xr.Dataset) -> list[str]:
    errors = found["error"].to_series()
    return [
        f"failed: {name}, SNR {snr:g} dB, SCR {scr:g} dB, similarity {index}: {error}"
        for (name, snr, scr, index), error in errors[errors != ""].items()
    ]
