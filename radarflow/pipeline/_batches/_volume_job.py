"""All that a batch does for one volume: its product, its entry in the index, and its extras."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from radarflow._errors import DataError
from radarflow.pipeline._archive._entries import read_entry
from radarflow.pipeline._archive._index import Entry, new_entry
from radarflow.pipeline._batches._exports import make_extra
from radarflow.pipeline._batches._report import Outcome
from radarflow.pipeline._batches._targets import Targets
from radarflow.pipeline._inputs import Found
from radarflow.pipeline._runner._sources import Source, start_time
from radarflow.pipeline._runner._volume import Volume
from radarflow.pipeline._runner._workers import Workers, as_one_line

logger = logging.getLogger("radarflow")


@dataclass(frozen=True)
class VolumeJob:
    """``span`` is the nanoseconds between which the volume must have begun."""

    found: Found
    volume: Volume
    targets: Targets
    span: tuple[float, float]

    def is_unwanted(self) -> bool | None:
        """None if only the input itself can tell."""
        if np.isinf(self.span).all():
            return False
        start = self.targets.start_of(self.found)
        return None if start is None else not self.span[0] <= start < self.span[1]

    def skipped(self) -> Outcome | None:
        """The outcome, if the index shows that there is nothing to do."""
        entry = (
            None if self.volume.overwrite else self.targets.current(self.found, self.volume.target)
        )
        return (
            self._outcome("skipped", entry) if entry and not self.targets.lacking(entry) else None
        )

    def run(self, workers: Workers, on_progress: Callable[[int, int], None]) -> Outcome | None:
        """None if the volume is not of the wanted time."""
        started, index, volume = now(), self.targets.index, self.volume
        entry = None if volume.overwrite else self.targets.current(self.found, volume.target)
        seconds = None
        if entry is None:
            identity = volume.identify(workers)
            if self.is_unwanted() is None and self.finds_unwanted(workers.call, identity.is_raw):
                return None

            def on_publish(is_replacing: bool) -> None:
                # An entry outlives a product that was removed by hand.
                if is_replacing or volume.target.name in index.entries:
                    index.add(new_entry(volume.target.name, "changing"))
                    index.flush()

            finished = volume.run(workers, identity, on_progress, on_publish)
            known, seconds = index.entries.get(volume.target.name), finished.seconds
            entry = workers.call(read_entry, volume.target, finished.root)
            files = known.files if known and seconds is None and known.state == "product" else ""
            entry = entry._replace(source=str(volume.source), files=files)
            index.add(entry := entry._replace(stamp=identity.stamp, settings=self.targets.settings))
        for extra in self.targets.lacking(entry):
            warned = [*entry.warnings.splitlines(), *workers.call(make_extra, volume.target, extra)]
            files = "\n".join({*entry.files.splitlines(), extra.mark})
            index.add(
                entry := entry._replace(files=files, warnings="\n".join(dict.fromkeys(warned)))
            )
        outcome = self._outcome("skipped" if seconds is None else "done", entry)
        for text in outcome.warnings if seconds is not None else ():
            logger.warning("%s: %s", volume.source, text.removeprefix(f"{volume.source}: "))
        return replace(outcome, worker_seconds=dict(seconds or {}), started=started, ended=now())

    def finds_unwanted(self, call: Callable[..., np.datetime64 | None], is_raw: bool) -> bool:
        volume = self.volume
        time = call(start_time, Source(volume.source, volume.layout, is_raw, volume.target))
        if time is None:
            raise DataError(f"{volume.source} has no time; give it one, or leave out start and end")
        start = int(time.astype("M8[ns]").astype(np.int64))
        if self.span[0] <= start < self.span[1]:
            return False
        self.targets.index.add(
            new_entry(str(volume.source), "input", start=start, stamp=self.found.stamp)
        )
        return True

    def _outcome(self, status: str, entry: Entry) -> Outcome:
        return Outcome(
            str(self.volume.source),
            str(self.volume.target),
            status,  # type: ignore[arg-type]
            time=None if entry.start is None else f"{np.datetime64(entry.start // 10**9, 's')}Z",
            warnings=entry.warnings.splitlines(),
            files=[str(extra.place(self.volume.target)) for extra in self.targets.extras],
        )


def failure(volume: Volume, error: Exception, started: str | None = None) -> Outcome:
    cause = str(as_one_line(error, [volume.source, volume.target]))
    logger.error("%s failed: %s", volume.source, cause)
    return Outcome(
        str(volume.source),
        str(volume.target),
        "failed",
        cause,
        started=started or now(),
        ended=now(),
    )


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
