"""All that a batch does for one volume: its product, its entry in the index, and its extras."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from radarflow._errors import DataError, ExistsError
from radarflow._storage.location import Location
from radarflow._storage.lock import BusyError
from radarflow._storage.members import Scratch
from radarflow._storage.staging import attributes_at
from radarflow.pipeline._archive._entries import read_entry
from radarflow.pipeline._archive._index import Entry, new_entry
from radarflow.pipeline._batches._exports import make_extra, outdated, with_mark
from radarflow.pipeline._batches._report import Outcome, Status, now
from radarflow.pipeline._batches._targets import Claim, Targets
from radarflow.pipeline._inputs._search import Found
from radarflow.pipeline._inputs._unpacking import readable
from radarflow.pipeline._provenance import SOURCE
from radarflow.pipeline._runner._fingerprint import Identity
from radarflow.pipeline._runner._sources import Source, start_time
from radarflow.pipeline._runner._volume import NameTakenError, OnProgress, Volume
from radarflow.pipeline._runner._workers import Workers, as_one_line

logger = logging.getLogger("radarflow")

_OWNER_SECONDS = 15.0  # For a run that holds a lock to say whose product it begins. Ours.
_PAUSE_SECONDS = 0.2  # Between looks at it. Ours.


@dataclass(frozen=True)
class VolumeJob:
    """``volume`` has the likely target. ``span`` is the nanoseconds in which it must have begun."""

    found: Found
    volume: Volume
    claim: Claim
    targets: Targets
    scratch: Scratch
    span: tuple[float, float]

    def is_unwanted(self) -> bool | None:
        """None if only the input itself can tell."""
        if np.isinf(self.span).all():
            return False
        start = self.targets.start_of(self.found)
        return None if start is None else not self.span[0] <= start < self.span[1]

    def current(self) -> Entry | None:
        return None if self.volume.overwrite else self.targets.current(self.found)

    def skipped(self) -> Outcome | None:
        """The outcome, if the index shows that there is nothing to do."""
        entry = self.current()
        return (
            self._outcome("skipped", entry) if entry and not self.targets.lacking(entry) else None
        )

    def settle(self) -> None:
        """Let later inputs of this name go ahead."""
        if self.claim.is_first:
            self.claim.settled.set()

    def run(self, workers: Workers, on_progress: OnProgress) -> Outcome | None:
        """None if the volume is not of the wanted time."""
        started, entry, seconds = now(), self.current(), None
        if entry is None:
            with self.opened(workers.call) as (volume, identity):
                if identity is None:
                    return None
                made = self._made(volume, identity, workers, on_progress)
            if isinstance(made, Location):
                return Outcome(str(volume.source), str(made), "taken", started=started, ended=now())
            entry, seconds = made
        for extra in self.targets.lacking(entry):
            said = workers.call(make_extra, self.targets.folder / entry.name, extra)
            files = with_mark(entry.files, extra)
            warned = "\n".join(dict.fromkeys([*entry.warnings.splitlines(), *said]))
            self.targets.index.add(entry := entry._replace(files=files, warnings=warned))
        outcome = self._outcome("skipped" if seconds is None else "done", entry)
        for text in outcome.warnings if seconds is not None else ():
            logger.warning("%s: %s", outcome.source, text.removeprefix(f"{outcome.source}: "))
        return replace(outcome, worker_seconds=dict(seconds or {}), started=started, ended=now())

    @contextmanager
    def opened(self, call: Callable[..., Any]) -> Iterator[tuple[Volume, Identity | None]]:
        """The volume with a source that can be read. It has no identity if it is not wanted."""
        with readable(self.found, self.scratch) as source:
            volume = replace(self.volume, source=source)
            identity = volume.identify(call)
            is_unwanted = self.is_unwanted() is None and self._is_outside(volume, identity, call)
            yield volume, None if is_unwanted else identity

    def target(self, identity: Identity, source: Location, may_be_plain: bool = True) -> Location:
        """Where this input's product is, or else the first of its names that is free."""
        known, plain, unique, _, _ = self.claim
        roots: dict[str, Mapping[str, Any] | None] = {}
        for place in filter(None, (known, unique, plain)):
            if place.url not in roots:
                attributes = roots[place.url] = attributes_at(place)
                if attributes is not None and self._owns(identity, source, attributes):
                    return place
        for place in [plain, unique] if may_be_plain else [unique]:
            if roots[place.url] is None:
                return place
        raise ExistsError(f"{unique} exists, made from another input; choose another output")

    def failure(self, error: Exception, started: str | None = None) -> Outcome:
        source, target = self.volume.source, self.volume.target
        cause = str(as_one_line(error, [source, target]))
        logger.error("%s failed: %s", source, cause)
        return Outcome(
            str(source), str(target), "failed", cause, started=started or now(), ended=now()
        )

    def _owns(self, identity: Identity, source: Location, attributes: Mapping[str, Any]) -> bool:
        """Whether a product, finished or not, is this input's."""
        if attributes.get(SOURCE, str(source)) != str(source):
            # An archive that was moved is still the same archive.
            return self.claim.is_first and identity.made(attributes)
        # A product does not record a URL's user or query, which may be all that tells two apart.
        return str(source) == self.found.source.url or identity.continues(source, attributes)

    def _made(
        self, volume: Volume, identity: Identity, workers: Workers, on_progress: OnProgress
    ) -> tuple[Entry, Counter[str] | None] | Location:
        """The product's entry and the workers' seconds, or where another run is making it."""
        index, owns = self.targets.index, partial(self._owns, identity, volume.source)

        def on_begun(done: int, total: int) -> None:
            self.settle()
            on_progress(done, total)

        def on_publish(is_replacing: bool) -> None:
            # An entry outlives a product that was removed by hand.
            earlier = index.entries.get(volume.target.name)
            if is_replacing or earlier:
                files = outdated(earlier.files) if earlier else ""
                index.add(new_entry(volume.target.name, "changing", files=files))
                index.flush()

        if not self.claim.is_first:
            self.claim.settled.wait()
        deadline = time.monotonic() + _OWNER_SECONDS
        while True:
            looked = time.time_ns()
            volume = replace(volume, target=self.target(identity, volume.source))
            try:
                root, seconds = volume.run(workers, identity, on_begun, on_publish, owns)
                break
            except NameTakenError:
                continue
            except BusyError:
                holder = attributes_at(volume.target)
                if time.monotonic() > deadline if holder is None else owns(holder):
                    return volume.target
                time.sleep(_PAUSE_SECONDS)
        known, entry = (
            index.entries.get(volume.target.name),
            workers.call(read_entry, volume.target, root),
        )
        if seconds is None:
            # Another run may have replaced the product since it was looked at.
            entry = entry._replace(written=looked)
        if known and (seconds is None or known.state == "changing"):
            entry = entry._replace(files=known.files)
        entry = entry._replace(
            source=str(volume.source), stamp=self.found.stamp, settings=self.targets.settings
        )
        index.add(entry)
        return entry, seconds

    def _is_outside(self, volume: Volume, identity: Identity, call: Callable[..., Any]) -> bool:
        began = call(
            start_time, Source(volume.source, volume.layout, identity.is_raw, volume.target)
        )
        if began is None:
            raise DataError(f"{volume.source} has no time; give it one, or leave out start and end")
        start = int(began.astype("M8[ns]").astype(np.int64))
        if self.span[0] <= start < self.span[1]:
            return False
        self.targets.index.add(
            new_entry(str(volume.source), "input", start=start, stamp=self.found.stamp)
        )
        return True

    def _outcome(self, status: Status, entry: Entry) -> Outcome:
        target = self.targets.folder / entry.name
        return Outcome(
            str(self.volume.source),
            str(target),
            status,
            time=None if entry.start is None else f"{np.datetime64(entry.start // 10**9, 's')}Z",
            warnings=entry.warnings.splitlines(),
            files=[str(extra.place(target)) for extra in self.targets.extras],
        )
