"""A batch's volumes in order: its shard's, less those that the index shows to need no work."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from radarflow._errors import SettingsError, StoreError
from radarflow._storage.bundles import Bundle
from radarflow._storage.location import Location
from radarflow._storage.members import Scratch
from radarflow._storage.records import read_sealed, write_sealed
from radarflow.pipeline._batches._report import Outcomes, Place
from radarflow.pipeline._batches._targets import digest
from radarflow.pipeline._batches._volume_job import VolumeJob
from radarflow.pipeline._inputs._search import Found, Packed, Search
from radarflow.pipeline._inputs._unpacking import member_urls

# The lists of members that earlier runs made, so that a finished tar is not read again.
_LISTS = ".radarflow-members"


@dataclass(frozen=True)
class Shard:
    """It goes by names, since an array's tasks start at different times, and list other files."""

    index: int = 0
    count: int = 1

    @classmethod
    def of(cls, given: str | tuple[int, int] | None) -> "Shard":
        if given is None:
            return cls()
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        stated = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
        if not stated or not int(stated[1]) <= int(stated[2]) > 0:
            raise SettingsError(
                f"shard is {given!r}; give I/N, such as 3/10, with I from 0 to N-1 or from 1 to N"
            )
        return cls(int(stated[1]), int(stated[2]))

    def has(self, name: str) -> bool:
        return (int(digest(name.lower()), 16) - self.index) % self.count == 0


@dataclass
class JobQueue:
    """A tar or zip that no run has listed is put off until its turn, since listing may unpack it.

    ``total`` counts each of those as one volume until then.
    """

    search: Search
    shard: Shard
    folder: Location
    scratch: Scratch
    outcomes: Outcomes
    new_job: Callable[[Found], VolumeJob]
    may_write: bool
    total: int = 0
    _jobs: list[tuple[Place, VolumeJob]] = field(default_factory=list)
    _unlisted: list[tuple[int, Packed, Bundle]] = field(default_factory=list)

    def fill(self, inputs: list[Found | Packed]) -> None:
        for number, item in enumerate(inputs):
            if isinstance(item, Found):
                self._jobs += self._planned(number, [item] * self.shard.has(item.name))
            elif not _is_one_piece(item) or self.shard.has(item.name):
                bundle = Bundle(item.source, item.file, self.scratch)
                if bundle.restore(read_sealed(self._list_of(item))):
                    self._jobs += self._members(number, item, bundle)
                else:
                    self._unlisted.append((number, item, bundle))
        self.total += len(self._unlisted)

    def __iter__(self) -> Iterator[tuple[Place, VolumeJob]]:
        yield from self._jobs
        for number, packed, bundle in self._unlisted:
            self.total -= 1
            bundle.scan()
            if self.may_write and not bundle.damage:
                with suppress(StoreError):
                    write_sealed(self._list_of(packed), bundle.as_json())
            yield from self._members(number, packed, bundle)

    def _members(
        self, number: int, packed: Packed, bundle: Bundle
    ) -> list[tuple[Place, VolumeJob]]:
        found = self.search.inside(packed, bundle)
        jobs = self._planned(
            number, [one for one in found if _is_one_piece(packed) or self.shard.has(one.name)]
        )
        needy = [job.found for _, job in jobs if job.found.bundle and not job.current()]
        bundle.keep([url for one in needy for url in member_urls(one)])
        return jobs

    def _planned(self, number: int, volumes: list[Found]) -> list[tuple[Place, VolumeJob]]:
        jobs = []
        for place, found in (((number, n), found) for n, found in enumerate(volumes)):
            job = self.new_job(found)
            if found.error:
                self.outcomes.by_place[place] = job.failure(found.error)
            elif not job.is_unwanted():
                if (skipped := job.skipped()) is None:
                    jobs.append((place, job))
                    continue
                self.outcomes.by_place[place] = skipped
            job.settle()
        self.total += len(jobs)
        return jobs

    def _list_of(self, packed: Packed) -> Location:
        return self.folder / _LISTS / f"{digest(str(packed.source))[:32]}.json"


def _is_one_piece(packed: Packed) -> bool:
    """A compressed tar goes to one shard whole, so that it is unpacked once."""
    return not packed.source.name.lower().endswith((".tar", ".zip"))
