"""The steps that installed packages offer. A recipe names one; only its package says what runs."""

from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from pydantic import BaseModel

from radarflow._errors import SettingsError
from radarflow.cube import SWEEP, Step

GROUP = "radarflow.steps"


def offers() -> dict[str, list[EntryPoint]]:
    """By name. The search reads the metadata of every installed package, but imports none."""
    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        found.setdefault(point.name, []).append(point)
    return found


def load_step(points: list[EntryPoint]) -> Step:
    """From the entry points of one name. It has a version, and gets whole sweeps."""
    point, packages = points[0], [point.dist.name for point in points if point.dist]
    if len({other.value for other in points}) > 1:
        raise SettingsError(f"the packages {' and '.join(packages)} each offer it; uninstall one")
    try:
        step = point.load()
    except Exception as error:
        raise SettingsError(
            f"{point.value} cannot be loaded ({type(error).__name__}: {error}); repair or "
            f"reinstall {packages[0]}"
        ) from error
    is_step = isinstance(step, Step) and isinstance(step.options, type)
    if not (is_step and issubclass(step.options, BaseModel) and step.name == point.name):
        raise SettingsError(
            f"{point.value} is not an rf.Step named '{point.name}' with a pydantic model of "
            f"options; correct it in {packages[0]}"
        )
    version = (point.dist and point.dist.version) if step.version is None else step.version
    return replace(step, version=str(version), whole=(*step.whole, SWEEP))


@cache
def installed_step(name: str, version: str) -> Step:
    """The step that a recipe was loaded with, in this process, which may be a worker."""
    points = offers().get(name)
    if points is None or (step := load_step(points)).version != version:
        found = "is not installed" if points is None else f"has version {step.version}"
        raise SettingsError(
            f"the step {name} {found} here; install its version {version} on every worker, and "
            "restart them"
        )
    return step
