"""What became of each volume of a batch, and keeping that in its folder."""

import json
import logging
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Literal

from radarflow._errors import StoreError
from radarflow._storage.location import Location
from radarflow.pipeline._archive._index import REPORT, REPORTS, Index

_SAVE_SECONDS = 2.0  # Between saves of the report and index. Ours: GCS takes one write a second.
_SAVE_SHARE = 0.05  # Of a batch's time that those saves may take. Ours.

Status = Literal["done", "skipped", "taken", "failed", "pending"]
# An input's number, and a volume's within it.
Place = tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    """What a batch did with one volume. Its times are text, in UTC."""

    source: str
    """The path or the URL of the input."""
    target: str
    """The path or the URL of the product."""
    status: Status
    """``taken`` if another run is making it, and ``pending`` if a dry run would process it."""
    error: str | None = None
    """The reason for a failure."""
    worker_seconds: dict[str, float] = field(default_factory=dict)
    """The seconds that the workers spent on each kind of work."""
    time: str | None = None
    """When the volume was scanned."""
    started: str | None = None
    """When the batch began its work on the volume."""
    ended: str | None = None
    """When the batch ended that work."""
    warnings: list[str] = field(default_factory=list)
    """The warnings that the volume gave."""
    files: list[str] = field(default_factory=list)
    """The volume's exports and its quick look."""


@dataclass(frozen=True)
class Report:
    """What a batch did."""

    volumes: list[Outcome]
    """The outcome of each volume, in the order of the inputs."""
    estimated_core_seconds: float | None = None
    """For a dry run, the time that the work would take on one core."""
    passed_over: dict[str, str] = field(default_factory=dict)
    """The reason for each file that was not taken as an input, such as one still arriving."""

    @property
    def failed(self) -> list[Outcome]:
        return [volume for volume in self.volumes if volume.status == "failed"]

    def __str__(self) -> str:
        counts = Counter(volume.status for volume in self.volumes)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items()) or "no volumes"
        if warned := sum(bool(volume.warnings) for volume in self.volumes):
            summary += f"; {warned} with warnings"
        if self.passed_over:
            summary += f"; {len(self.passed_over)} passed over"
        if self.estimated_core_seconds is not None:
            summary += f"; estimated time {self.estimated_core_seconds:.3g} s on one core"
        return summary


class Outcomes:
    """A run's report as it grows. ``report.json`` is the latest run's, so each has a copy apart."""

    def __init__(self, folder: Location, index: Index, passed_over: dict[str, str]) -> None:
        self.by_place: dict[Place, Outcome] = {}
        self._index, self._passed_over = index, passed_over
        own = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{uuid.uuid4().hex[:8]}.json"
        self._files = folder / REPORTS / own, folder / REPORT
        self._due, self._saved = 0.0, 0

    def report(self, estimate: float | None = None) -> Report:
        volumes = [self.by_place[place] for place in sorted(self.by_place)]
        return Report(volumes, estimate, self._passed_over)

    def save_if_due(self) -> None:
        if len(self.by_place) > self._saved and (started := time.monotonic()) > self._due:
            self.save(is_complete=False)
            self._due = started + max(_SAVE_SECONDS, (time.monotonic() - started) / _SAVE_SHARE)

    def save(self, is_complete: bool) -> None:
        """None of this is worth a batch's work: the products themselves show what is done."""
        self._saved = len(self.by_place)
        content = {
            "complete": is_complete,
            "volumes": [vars(one) for one in self.report().volumes],
            "passed_over": self._passed_over,
        }
        text = json.dumps(content, indent=1).encode()
        saves: list[Callable[[], None]] = [partial(file.write, text) for file in self._files]
        for save in (self._index.flush, *saves):
            try:
                save()
            except StoreError as error:
                logging.getLogger("radarflow").warning("%s", error)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
