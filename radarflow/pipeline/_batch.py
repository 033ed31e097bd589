"""``batch``: an archive, a bounded number of volumes at a time."""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import asdict, replace
from typing import Any

import radarflow as rf
from radarflow._errors import SettingsError
from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.io._ingest import load_layout
from radarflow.pipeline._cluster import client_for
from radarflow.pipeline._estimate import estimate_core_seconds, stored_bytes
from radarflow.pipeline._inputs import REPORT, claim_target, find_sources
from radarflow.pipeline._progress import progress_bar
from radarflow.pipeline._recipe import RecipeSource, load_recipe
from radarflow.pipeline._report import Outcome, Report
from radarflow.pipeline._tasks import as_one_line
from radarflow.pipeline._volume import Volume

MAX_IN_FLIGHT = 256


def batch(
    inputs: Url | Iterable[Url],
    directory: Url,
    recipe: RecipeSource = None,
    *,
    layout: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> Report:
    """Process each input into ``directory/<its name>``, skipping those that are finished.

    A volume that fails does not stop the others. The report is also written to
    ``directory/report.json``.

    Parameters
    ----------
    inputs
        Cubes or raw files: paths, URLs, glob patterns, folders that hold them, or list files
        (.txt, .lst, .list) with one of those on each line.
    layout
        How to read raw files, as for ``ingest``.
    overwrite
        Process finished volumes again.
    dry_run
        Write nothing; list the work and estimate its time.
    recipe, workers, scheduler, progress, storage_options
        As for ``process``.
    """
    recipe, folder = load_recipe(recipe), Location.of(directory, storage_options)
    layout = None if layout is None else load_layout(layout)
    sources = [s for s in find_sources(inputs, storage_options) if s.url != folder.url]
    if not sources:
        raise SettingsError("no input was found; check the paths and patterns")
    volumes = _named(Volume(s, folder, recipe, layout, overwrite) for s in sources)
    if dry_run:
        return _rehearse(list(volumes))
    with client_for(workers, scheduler) as client, progress_bar("volumes", progress) as update:
        report = Report(_run_all(client, volumes, lambda done: update(done, len(sources))))
    with folder.failing("write"):
        (folder / REPORT).write_json({"volumes": [asdict(outcome) for outcome in report.volumes]})
    return report


def _named(volumes: Iterable[Volume]) -> Iterator[Volume]:
    claimed: set[str] = set()
    for volume in volumes:
        with volume.target.failing("read"):
            target = claim_target(volume, volume.target, claimed)
        yield replace(volume, target=target)


def _run_all(
    client: Any, volumes: Iterable[Volume], on_done: Callable[[int], None]
) -> list[Outcome]:
    """A thread steers each volume. Twice as many as the cluster has threads keep it busy."""
    outcomes: dict[int, Outcome] = {}
    active: dict[Future, int] = {}

    def collect() -> None:
        for future in wait(active, timeout=1, return_when=FIRST_COMPLETED).done:
            outcomes[active.pop(future)] = future.result()
            on_done(len(outcomes))

    pool = ThreadPoolExecutor(MAX_IN_FLIGHT, "radarflow-volume")
    stopping = False

    def check_not_stopping(*_: int) -> None:
        if stopping:
            raise InterruptedError

    try:
        for index, volume in enumerate(volumes):
            while len(active) >= _room(client):
                collect()
            active[pool.submit(_run_one, client, volume, index, check_not_stopping)] = index
        while active:
            collect()
    finally:
        # After an interrupt, each volume stops at its next part.
        stopping = True
        pool.shutdown(wait=False)
    return [outcomes[index] for index in sorted(outcomes)]


def _room(client: Any) -> int:
    threads = sum(client.nthreads().values()) if client.status == "running" else 0
    return min(2 * threads + 2, MAX_IN_FLIGHT)


def _run_one(client: Any, volume: Volume, index: int, on_progress: Callable[..., None]) -> Outcome:
    names = str(volume.source), str(volume.target)
    try:
        if volume.is_finished():
            volume.tidy()
            return Outcome(*names, "skipped")
        return Outcome(*names, "done", None, dict(volume.run(client, on_progress, -index)))
    except Exception as error:
        return _failure(volume, error)


def _failure(volume: Volume, error: Exception) -> Outcome:
    cause = str(as_one_line(error, [volume.source, volume.target]))
    logging.getLogger("radarflow").error("%s failed: %s", volume.source, cause)
    return Outcome(str(volume.source), str(volume.target), "failed", cause)


def _rehearse(volumes: list[Volume]) -> Report:
    outcomes, pending, sizes = [], [], []
    for volume in volumes:
        names = str(volume.source), str(volume.target)
        try:
            if volume.is_finished():
                outcomes.append(Outcome(*names, "skipped"))
                continue
            sizes.append(stored_bytes(volume.source))
            pending.append(volume)
            outcomes.append(Outcome(*names, "pending"))
        except rf.RadarflowError as error:
            outcomes.append(_failure(volume, error))
    return Report(outcomes, estimate_core_seconds(pending, sizes))
