"""Drive one volume from source to finished product, doing only what is not done yet."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from radarflow._errors import ExistsError, StoreError
from radarflow._version import __version__
from radarflow.cube._location import Location
from radarflow.cube._staging import attempts, finished_at, staging
from radarflow.pipeline._fingerprint import fingerprint
from radarflow.pipeline._recipe import Recipe
from radarflow.pipeline._stages import PLAN, RECORDS, Job, fill_part, lay_out, record_name
from radarflow.pipeline._tasks import run_tasks

SOURCE = "radarflow_source"
FINGERPRINT = "radarflow_fingerprint"

logger = logging.getLogger("radarflow")

OnProgress = Callable[[int, int], None]


@dataclass(frozen=True)
class Volume:
    source: Location
    target: Location
    recipe: Recipe
    layout: Any = None
    overwrite: bool = False

    def fingerprint(self) -> str:
        return fingerprint(self.source, self.recipe, self.layout if self.source.is_file() else None)

    def is_finished(self) -> bool:
        """Whether its product is there already. Raises if another is, which may not be replaced."""
        attributes = finished_at(self.target, "product")
        if attributes is None or self.overwrite:
            return False
        if attributes.get(FINGERPRINT) != self.fingerprint():
            raise ExistsError(
                f"{self.target} exists, made from another input or recipe; choose another output, "
                "or replace it with --overwrite"
            )
        return True

    def tidy(self) -> None:
        """Remove the work of a run that was killed just after it published."""
        if any(name.startswith(self.fingerprint()) for name in attempts(self.target)):
            with staging(self.target, "product") as stage:
                stage.clear()

    def run(self, client: Any, on_progress: OnProgress, priority: int = 0) -> Counter[str]:
        """Returns the workers' seconds, by what they spent them on."""
        digest, seconds = self.fingerprint(), Counter[str]()
        # Parts of two versions are never mixed, though a finished product outlives an upgrade.
        key = f"{digest}-{__version__}"
        with staging(self.target, "product", {SOURCE: str(self.source)}) as stage:
            if self.is_finished():
                return seconds
            if any(not name.startswith(key) for name in attempts(self.target)):
                logger.warning(
                    "%s: the input, recipe or version changed; starting anew", self.target
                )
            job = self._job(stage.begin(key, resume_from=PLAN), digest)
            plan = (job.work / PLAN).read_json()
            if plan is None:
                plan = next(run_tasks(client, lay_out, job, [None], priority))
                (job.work / PLAN).write_json(plan)
            done, total = parts_done(job.work)
            if done:
                logger.info("%s: resuming, with %d of %d parts done", self.target, done, total)
            on_progress(done, total)
            records = set((job.work / RECORDS).children())
            for number, regions in enumerate(plan):
                parts = [
                    (number, n, r)
                    for n, r in enumerate(regions)
                    if record_name(number, n) not in records
                ]
                for spent in run_tasks(client, fill_part, job, parts, priority):
                    seconds.update(spent)
                    on_progress(done := done + 1, total)
            if self.fingerprint() != digest:
                stage.clear()
                raise StoreError(f"{self.source} changed during the run; run again")
            stage.publish(job.output(len(plan) - 1))
        return seconds

    def _job(self, work: Location, digest: str) -> Job:
        attributes = {
            SOURCE: str(self.source),
            FINGERPRINT: digest,
            "radarflow_recipe": self.recipe.model_dump_json(exclude_none=True),
            "radarflow_version": __version__,
            "history": f"processed by radarflow {__version__}",
        }
        return Job(self.source, work, self.recipe, self.source.is_file(), self.layout, attributes)


def parts_done(work: Location) -> tuple[int, int]:
    """How many parts of an attempt are recorded, and how many it has."""
    records = [name for name in (work / RECORDS).children() if name.endswith(".json")]
    return len(records), sum(map(len, (work / PLAN).read_json() or []))
