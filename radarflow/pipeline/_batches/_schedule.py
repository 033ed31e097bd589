"""``batch``: an archive, a bounded number of volumes at a time."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from radarflow._errors import SettingsError
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow.io import UNKNOWN_SOURCE, load_layout
from radarflow.pipeline._archive._entries import time_span
from radarflow.pipeline._batches._dry_run import rehearse
from radarflow.pipeline._batches._exports import chosen_extras
from radarflow.pipeline._batches._queue import JobQueue, Shard
from radarflow.pipeline._batches._report import Outcome, Outcomes, Place, Report, now
from radarflow.pipeline._batches._targets import Targets
from radarflow.pipeline._batches._volume_job import VolumeJob
from radarflow.pipeline._inputs._search import Found, Search, typed_places
from radarflow.pipeline._inputs._unpacking import scratch_in
from radarflow.pipeline._progress import progress_bar
from radarflow.pipeline._recipe import RecipeSource, load_recipe
from radarflow.pipeline._runner._cluster import NoWorkersError
from radarflow.pipeline._runner._fingerprint import settings_digest
from radarflow.pipeline._runner._planning import RecipeError
from radarflow.pipeline._runner._volume import Volume
from radarflow.pipeline._runner._workers import Pool, Workers, pool_for

MAX_IN_FLIGHT = 256  # Volumes, each with a thread that steers it. Ours.
_MOST_TRIALS = 8  # Volumes tried one by one, until the recipe suits one. Ours.
_MOST_MISFITS = 3  # Volumes that a recipe fails to suit before it counts as wrong. Ours.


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
    shard: str | tuple[int, int] | None = None,
    settle: float = 0.0,
    export: str | Iterable[str] = (),
    export_source: str = UNKNOWN_SOURCE,
    quicklook: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> Report:
    """Process each input into ``directory/<its name>``, skipping those that are finished.

    A volume that fails does not stop the others. The report is also written to
    ``directory/report.json`` and to ``directory/reports``, as the batch goes. Any number of batches
    may run into one directory at once.

    Parameters
    ----------
    inputs
        Cubes or raw files: paths, URLs, glob patterns, folders that hold them at any depth, tar and
        zip files, or list files (.txt, .lst, .list) with one of those on each line.
    directory
        The folder, or its URL, that gets the products.
    recipe
        The steps to run, as a YAML file, a dict or a ``Recipe``.
    layout
        How to read raw files, as for ``ingest``.
    workers
        The number of local worker processes to start. By default the active Dask client is used, or
        else all local cores.
    scheduler
        The address of a running Dask cluster, in place of ``workers``.
    overwrite
        Whether to make all products again, even those that are finished.
    update
        Whether to make a finished product again if its input, its recipe or its layout has changed.
    start
        Take only the volumes that began at this time or later: a date or its text, in UTC unless it
        has a zone.
    end
        Take only the volumes that began before this time.
    shard
        Take only one of N shares of the volumes, as a task of a job array does. Give ``"I/N"`` or
        ``(I, N)``, with I counted from 0 or from 1.
    settle
        Inputs that changed within this many seconds are left for a later run.
    export
        The formats in which each product is also written to ``directory/exports``. When a product
        is made again, so are the exports and the quick look that it had.
    export_source
        The radar's identifier in ODIM files, such as ``WMO:47937``.
    quicklook
        Whether to draw each product to ``directory/quicklooks``.
    dry_run
        If true, nothing is written. The report lists the work and estimates its time.
    progress
        Whether to show a progress bar on standard error.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.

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
    if export and recipe.spectra is not None:
        raise SettingsError("CfRadial and ODIM hold no spectra; export moments, or remove export")
    share = Shard.of(shard)
    if not (isinstance(settle, int | float) and 0 <= settle < math.inf):
        raise SettingsError(f"settle is {settle!r}; give a number of seconds, 0 or more")
    search = Search(layout, folder, settle)
    sources = search.find(typed_places(inputs, storage_options))
    if not (sources or search.passed_over):
        raise SettingsError("no input was found; check the paths and patterns")
    targets = Targets(folder, settings_digest(recipe, layout), extras)
    outcomes, is_complete = Outcomes(folder, targets.index, search.passed_over), False

    def new_job(found: Found) -> VolumeJob:
        claim = targets.claim(found)
        target = claim.known or (claim.plain if claim.is_first else claim.unique)
        volume = Volume(found.source, target, recipe, layout, overwrite, update, "--update")
        return VolumeJob(found, volume, claim, targets, scratch, span)

    with scratch_in(None if dry_run else folder) as scratch:
        jobs = JobQueue(search, share, folder, scratch, outcomes, new_job, not dry_run)
        jobs.fill(sources)
        if dry_run:
            return rehearse(jobs, outcomes)
        try:
            if jobs.total:
                with (
                    pool_for(workers, scheduler) as pool,
                    progress_bar("volumes", progress) as show,
                ):
                    _run_all(pool, jobs, outcomes, show)
            is_complete = True
        finally:
            outcomes.save(is_complete)
    return outcomes.report()


def _run_all(
    pool: Pool, jobs: JobQueue, outcomes: Outcomes, on_done: Callable[[int, int], None]
) -> None:
    """A thread steers each volume. Twice as many as the cluster has threads keep it busy."""
    active: dict[Future, Place] = {}
    misfits: dict[Place, RecipeError] = {}
    is_stopping, has_suited, done = False, threading.Event(), 0
    if any(outcome.status == "skipped" for outcome in outcomes.by_place.values()):
        has_suited.set()

    def on_progress(*_: int) -> None:
        has_suited.set()
        if is_stopping:
            raise InterruptedError

    def run(number: int, place: Place, job: VolumeJob) -> Outcome | None:
        volume, started = job.volume, now()
        try:
            return job.run(Workers(pool, (job.found.place, volume.target), -number), on_progress)
        except NoWorkersError:
            raise
        except Exception as error:
            if isinstance(error, RecipeError):
                misfits[place] = error
            return None if is_stopping else job.failure(error, started)
        finally:
            job.settle()

    def collect(seconds: float) -> None:
        nonlocal done
        for future in wait(active, timeout=seconds, return_when=FIRST_COMPLETED).done:
            place, done = active.pop(future), done + 1
            if outcome := future.result():
                outcomes.by_place[place] = outcome
            on_done(done, jobs.total)
        outcomes.save_if_due()
        if has_suited.is_set():
            return
        # Only those that have been collected count, so that the report has them all.
        reported = [error for at, error in misfits.copy().items() if at in outcomes.by_place]
        if len(reported) >= min(_MOST_MISFITS, jobs.total):
            raise SettingsError(f"the recipe suits none of the first volumes: {reported[0]}")

    steering = ThreadPoolExecutor(MAX_IN_FLIGHT, "radarflow-volume")
    try:
        for number, (place, job) in enumerate(jobs):
            while active and not has_suited.is_set() and done < _MOST_TRIALS:
                pool.threads()
                collect(0.02)
            while len(active) >= min(2 * pool.threads() + 2, MAX_IN_FLIGHT):
                collect(1)
            active[steering.submit(run, number, place, job)] = place
        while active:
            collect(1)
    finally:
        # After an interrupt, each volume stops at its next part.
        is_stopping = True
        steering.shutdown(wait=False)
