"""``batch``: an archive, a bounded number of volumes at a time."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

from radarflow._errors import RadarflowError, SettingsError, StoreError
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import finished_root
from radarflow.io import UNKNOWN_SOURCE, load_layout
from radarflow.pipeline._archive._entries import time_span
from radarflow.pipeline._batches._dry_run import estimate_core_seconds
from radarflow.pipeline._batches._exports import chosen_extras
from radarflow.pipeline._batches._report import Outcome, Report
from radarflow.pipeline._batches._targets import Targets
from radarflow.pipeline._batches._volume_job import VolumeJob, failure, now
from radarflow.pipeline._inputs import REPORT, find_sources
from radarflow.pipeline._progress import progress_bar
from radarflow.pipeline._recipe import RecipeSource, load_recipe
from radarflow.pipeline._runner._fingerprint import identify, settings_digest
from radarflow.pipeline._runner._planning import RecipeError
from radarflow.pipeline._runner._volume import Volume
from radarflow.pipeline._runner._workers import Pool, Workers, pool_for

MAX_IN_FLIGHT = 256  # Volumes, each with a thread that steers it. Ours.
_MOST_TRIALS = 8  # Volumes tried one by one, until the recipe suits one. Ours.
_MOST_MISFITS = 3  # Volumes that a recipe fails to suit before it counts as wrong. Ours.
_SAVE_SECONDS = 2.0  # Between saves of the report and index. Ours: GCS takes one write a second.
_SAVE_SHARE = 0.05  # Of a batch's time that those saves may take. Ours.


def batch(
    inputs: Url | Iterable[Url],
    directory: Url,
    recipe: RecipeSource = None,
    *,
    layout: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    update: bool = False,
    start: Any = None,
    end: Any = None,
    export: str | Iterable[str] = (),
    export_source: str = UNKNOWN_SOURCE,
    quicklook: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> Report:
    """Process each input into ``directory/<its name>``, skipping those that are finished.

    A volume that fails does not stop the others. The report is also written to
    ``directory/report.json``, as the batch goes.

    Parameters
    ----------
    inputs
        Cubes or raw files: paths, URLs, glob patterns, folders that hold them at any depth, or list
        files (.txt, .lst, .list) with one of those on each line.
    layout
        How to read raw files, as for ``ingest``.
    overwrite
        Process finished volumes again.
    update
        Process again only those whose product is of another input or recipe.
    start, end
        Only volumes that began from ``start`` on, and before ``end``: dates or their text, in UTC
        unless they have a zone.
    export, export_source
        Formats in which to write each product to ``directory/exports`` as well, and ODIM's name
        for the radar.
    quicklook
        Draw each product to ``directory/quicklooks``.
    dry_run
        Write nothing; list the work and estimate its time.
    recipe, workers, scheduler, progress, storage_options
        As for ``process``.

    Examples
    --------
    >>> import radarflow as rf
    >>> scene = rf.simulate.storm_scene([2.0], [44, 45, 46], [19_000, 19_500, 20_000])
    >>> radar = {"wavelength": 0.053, "prt": 6e-4, "dbz_offset": -35}
    >>> cube = rf.simulate.simulate_cube(scene, pulses=32, **radar)
    >>> rf.write_cube(cube, "nights/2024/05/01/volume.zarr")
    >>> print(rf.batch("nights", "fields"), rf.batch("nights", "fields"), sep=", then ")
    1 done, then 1 skipped
    """
    recipe, folder = load_recipe(recipe), Location.of(directory, storage_options)
    layout = None if layout is None else load_layout(layout)
    span, extras = time_span(start, end), chosen_extras(export, export_source, quicklook)
    sources = find_sources(
        inputs, storage_options, getattr(layout, "volume", "") == "folder", folder
    )
    if not sources:
        raise SettingsError("no input was found; check the paths and patterns")
    targets = Targets(folder, settings_digest(recipe, layout), extras)
    ledger, jobs = _Outcomes(targets), {}
    for number, found in enumerate(sources):
        volume = Volume(
            found.source, folder / found.name, recipe, layout, overwrite, update, "--update"
        )
        try:
            if found.error:
                raise found.error
            target = targets.claim(found, partial(identify, found.source, recipe, layout))
        except RadarflowError as error:
            ledger.outcomes[number] = failure(volume, error)
            continue
        job = VolumeJob(found, replace(volume, target=target), targets, span)
        if not job.is_unwanted():
            if skipped := job.skipped():
                ledger.outcomes[number] = skipped
            else:
                jobs[number] = job
    if dry_run:
        return _dry_run(jobs, ledger)
    is_complete = False
    try:
        if jobs:
            with pool_for(workers, scheduler) as pool, progress_bar("volumes", progress) as show:
                _run_all(pool, jobs, ledger, lambda done: show(done, len(jobs)))
        is_complete = True
    finally:
        ledger.save(is_complete)
    return ledger.report()


class _Outcomes:
    """The outcomes by the volumes' places among the inputs."""

    def __init__(self, targets: Targets) -> None:
        self.outcomes: dict[int, Outcome] = {}
        self._targets, self._due, self._saved = targets, 0.0, 0

    def report(self, estimate: float | None = None) -> Report:
        return Report([self.outcomes[number] for number in sorted(self.outcomes)], estimate)

    def save_if_due(self) -> None:
        if len(self.outcomes) > self._saved and (started := time.monotonic()) > self._due:
            self.save(is_complete=False)
            self._due = started + max(_SAVE_SECONDS, (time.monotonic() - started) / _SAVE_SHARE)

    def save(self, is_complete: bool) -> None:
        """Neither is worth a batch's work: the products themselves show what is done."""
        self._saved = len(self.outcomes)
        content = {"complete": is_complete, "volumes": [vars(one) for one in self.report().volumes]}
        write = partial(
            (self._targets.folder / REPORT).write, json.dumps(content, indent=1).encode()
        )
        for save in (self._targets.index.flush, write):
            try:
                save()
            except StoreError as error:
                logging.getLogger("radarflow").warning("%s", error)


def _run_all(
    pool: Pool, jobs: dict[int, VolumeJob], ledger: _Outcomes, on_done: Callable[[int], None]
) -> None:
    """A thread steers each volume. Twice as many as the cluster has threads keep it busy."""
    active: dict[Future, int] = {}
    misfits: list[RecipeError] = []
    is_stopping, has_suited, done = False, threading.Event(), 0
    if any(outcome.status == "skipped" for outcome in ledger.outcomes.values()):
        has_suited.set()

    def on_progress(*_: int) -> None:
        has_suited.set()
        if is_stopping:
            raise InterruptedError

    def run(number: int, job: VolumeJob) -> Outcome | None:
        volume, started = job.volume, now()
        try:
            return job.run(Workers(pool, (volume.source, volume.target), -number), on_progress)
        except Exception as error:
            misfits.extend([error] if isinstance(error, RecipeError) else [])
            return None if is_stopping else failure(volume, error, started)

    def collect(seconds: float) -> None:
        nonlocal done
        for future in wait(active, timeout=seconds, return_when=FIRST_COMPLETED).done:
            number, done = active.pop(future), done + 1
            if outcome := future.result():
                ledger.outcomes[number] = outcome
            on_done(done)
        ledger.save_if_due()
        if len(misfits) >= min(_MOST_MISFITS, len(jobs)) and not has_suited.is_set():
            raise SettingsError(f"the recipe suits none of the first volumes: {misfits[0]}")

    steering = ThreadPoolExecutor(MAX_IN_FLIGHT, "radarflow-volume")
    try:
        for number, job in jobs.items():
            while active and not has_suited.is_set() and done < _MOST_TRIALS:
                pool.threads()
                collect(0.02)
            while len(active) >= min(2 * pool.threads() + 2, MAX_IN_FLIGHT):
                collect(1)
            active[steering.submit(run, number, job)] = number
        while active:
            collect(1)
    finally:
        # After an interrupt, each volume stops at its next part.
        is_stopping = True
        steering.shutdown(wait=False)


def _dry_run(jobs: dict[int, VolumeJob], ledger: _Outcomes) -> Report:
    pending, identities = [], []
    for number, job in jobs.items():
        volume = job.volume
        try:
            identity = identify(volume.source, volume.recipe, volume.layout)
            if job.is_unwanted() is None and job.finds_unwanted(lambda f, s: f(s), identity.is_raw):
                continue
            is_current = volume.is_current(finished_root(volume.target, "product"), identity)
        except RadarflowError as error:
            ledger.outcomes[number] = failure(volume, error)
            continue
        if not is_current:
            pending.append(volume)
            identities.append(identity)
        names = str(volume.source), str(volume.target)
        ledger.outcomes[number] = Outcome(*names, "skipped" if is_current else "pending")
    return ledger.report(estimate_core_seconds(pending, identities))
