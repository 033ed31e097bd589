"""Drive one volume from source to finished product, doing only what is not done yet."""

import logging
import operator
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from radarflow._errors import ExistsError, RadarflowError, StoreError
from radarflow._storage.arrays import Document, Written, arrays_of
from radarflow._storage.format import WARNINGS
from radarflow._storage.location import Location
from radarflow._storage.lock import BusyError
from radarflow._storage.records import Records
from radarflow._storage.staging import WORK, Staging, attempts, if_finished, own_root, staging
from radarflow._version import __version__
from radarflow.pipeline._provenance import FINGERPRINT, MISREAD, SOURCE, VERSION, is_misread
from radarflow.pipeline._recipe import Recipe
from radarflow.pipeline._runner._fingerprint import Identity, files_in, identify, stamp_of
from radarflow.pipeline._runner._sources import Source
from radarflow.pipeline._runner._tasks import (
    PartContext,
    Record,
    WorkPlan,
    check_part,
    damaged,
    fill_part,
    has_plan,
    lay_out,
    try_recipe,
)
from radarflow.pipeline._runner._workers import Workers

logger = logging.getLogger("radarflow")

OnProgress = Callable[[int, int], None]


class NameTakenError(ExistsError):
    """The target is the product of another input."""


class Finished(NamedTuple):
    """A product's root, and the workers' seconds on it. Those are None if it was there before."""

    root: Document
    seconds: Counter[str] | None = None


@dataclass(frozen=True)
class Volume:
    """``overwrite`` replaces any product at the target, and ``update`` one that is out of date."""

    source: Location
    target: Location
    recipe: Recipe
    layout: Any = None
    overwrite: bool = False
    update: bool = False
    # How the user may ask for a product to be replaced.
    cure: str = field(default="--overwrite", compare=False)

    def identify(self, call: Callable[..., Identity] = operator.call) -> Identity:
        return call(identify, self.source, self.recipe, self.layout)

    def is_current(self, root: Document | None, identity: Identity) -> bool:
        """Whether this product is the one wanted. Raises if it is not, and may not be replaced."""
        if root is None or self.overwrite:
            return False
        if is_misread(root["attributes"], arrays_of(root)):
            problem = f"was made {MISREAD}; make it again from that file, with {self.cure}"
        elif not identity.made(root["attributes"]):
            is_own = root["attributes"].get(SOURCE) == str(self.source)
            if is_own and identity.has_outgrown(self.source, root["attributes"]):
                return False
            problem = (
                "exists, made from another input or recipe, or with another layout; choose "
                f"another output, or replace it with {self.cure}"
            )
        else:
            return True
        if self.update:
            return False
        raise ExistsError(f"{self.target} {problem}")

    def tidy(self, identity: Identity) -> None:
        """Remove what a run left that was killed just after it published."""
        names = (self.target / WORK).children()
        others = [name for name in names if not name.startswith((*identity.fingerprints, "lock"))]
        if names and not others:
            with suppress(BusyError), staging(self.target, "product", is_checked=True) as locked:
                locked.clear()

    def run(
        self,
        workers: Workers,
        identity: Identity,
        on_progress: OnProgress,
        on_publish: Callable[[bool], None],
        owns: Callable[[Mapping[str, Any]], bool] = lambda _: True,
    ) -> Finished:
        """Just before it is published, ``on_publish`` is told whether it replaces a product.

        ``owns`` says, from its attributes, whether a product at the target is this input's.
        """

        def checked(root: Document | None) -> Document | None:
            if root is not None and not owns(root["attributes"]):
                raise NameTakenError(
                    f"{self.target} was made from another input; choose another output"
                )
            return if_finished(root)

        root = checked(own_root(self.target, "product"))
        if root is not None and self.is_current(root, identity):
            self.tidy(identity)
            return Finished(root)
        with staging(self.target, "product", self._marks(identity), is_checked=True) as locked:
            checked(locked.found)
            if locked.old is not None and self.is_current(locked.old, identity):
                return Finished(locked.old)
            context = self._begin(workers, locked, identity)
            seconds = Counter[str]()
            # A second round makes again what storage has lost or damaged since the first wrote it.
            for _ in range(2):
                plan = _laid_out(workers, context, locked)
                records = self._fill(workers, context, plan, on_progress, seconds)
                written = dict(plan.written)
                for part in plan.parts()[-1]:
                    written |= records[part.name].written
                if not (lost := self._lost(workers, locked, written)):
                    break
            else:
                raise StoreError(
                    f"chunk {min(lost)} of {self.target} is lost again; check the storage"
                )
            if stamp_of(self.source, files_in(self.source).items()) != identity.stamp:
                locked.abandon()
                raise StoreError(f"{self.source} changed during the run; run again")
            root = plan.outputs[-1].root
            of_parts = sorted({text for record in records.values() for text in record.warnings})
            if warned := list(dict.fromkeys(map(self.source.scrub, plan.warnings + of_parts))):
                root["attributes"][WARNINGS] = warned
            on_publish(locked.old is not None)
            return Finished(locked.publish(root, written), seconds)

    def _marks(self, identity: Identity) -> dict[str, str]:
        return {SOURCE: str(self.source), **identity.attributes}

    def _begin(self, workers: Workers, locked: Staging, identity: Identity) -> PartContext:
        # Parts of two versions are never mixed, though a finished product outlives an upgrade.
        key = f"{identity.key}-{__version__}"
        if any(not name.startswith(key) for name in attempts(self.target)):
            # A slip in a recipe must not cost the work that was done with the right one.
            source = Source(self.source, self.layout, identity.is_raw, self.target)
            workers.call(try_recipe, source, self.recipe)
            logger.warning("%s: the input, recipe or version changed; starting anew", self.target)
        attempt = locked.begin(key, resume=True)
        attributes = {
            **self._marks(identity),
            FINGERPRINT: identity.fingerprints[0],
            VERSION: __version__,
            "history": f"processed by radarflow {__version__}",
        }
        source = Source(self.source, self.layout, identity.is_raw, attempt.work / "source")
        return PartContext(source, attempt, self.recipe, attributes)

    def _fill(
        self,
        workers: Workers,
        context: PartContext,
        plan: WorkPlan,
        on_progress: OnProgress,
        seconds: Counter[str],
    ) -> dict[str, Record]:
        stages, names = plan.parts(), Records(context.attempt.work).names()
        total = sum(map(len, stages))
        recorded = [part for parts in stages for part in parts if part.name in names]
        done = {r.part: r for r in workers.map(check_part, context, plan, over=recorded) if r}
        if len(done) < len(recorded):
            count = len(recorded) - len(done)
            logger.warning("%s: %d parts are damaged, and are made again", self.target, count)
        if done:
            logger.info("%s: resuming, with %d of %d parts done", self.target, len(done), total)
        on_progress(len(done), total)
        for parts in stages:
            missing = [part for part in parts if part.name not in done]
            with closing(workers.map(fill_part, context, plan, over=missing)) as results:
                for record in results:
                    done[record.part] = record
                    seconds.update(record.seconds)
                    on_progress(len(done), total)
        return done

    def _lost(self, workers: Workers, locked: Staging, written: Written) -> set[str]:
        """Object storage checks what it is sent, so a listing will do. A disk is read back."""
        if self.target.is_local:
            return workers.call(damaged, self.target, written)
        return locked.lost(written)


def _laid_out(workers: Workers, context: PartContext, locked: Staging) -> WorkPlan:
    try:
        return workers.call(lay_out, context)
    except RadarflowError:
        # An input that cannot even be laid out leaves no trace.
        with suppress(StoreError):
            if not has_plan(context.attempt.work):
                locked.abandon()
        raise
