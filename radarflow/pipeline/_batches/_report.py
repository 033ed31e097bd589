"""What became of each volume of a batch."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Outcome:
    """One volume. ``pending`` is what a dry run would process.

    ``time`` is when the volume was scanned, and ``started`` and ``ended`` when the batch worked on
    it, all as UTC text. ``files`` are its exports and its quick look.
    """

    source: str
    target: str
    status: Literal["done", "skipped", "failed", "pending"]
    error: str | None = None
    worker_seconds: dict[str, float] = field(default_factory=dict)
    time: str | None = None
    started: str | None = None
    ended: str | None = None
    warnings: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """The volumes in the order given. A dry run also estimates the work, in core-seconds."""

    volumes: list[Outcome]
    estimated_core_seconds: float | None = None

    @property
    def failed(self) -> list[Outcome]:
        return [volume for volume in self.volumes if volume.status == "failed"]

    def __str__(self) -> str:
        counts = Counter(volume.status for volume in self.volumes)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items()) or "no volumes"
        if warned := sum(bool(volume.warnings) for volume in self.volumes):
            summary += f"; {warned} with warnings"
        if self.estimated_core_seconds is not None:
            summary += f"; estimated time {self.estimated_core_seconds:.3g} s on one core"
        return summary
