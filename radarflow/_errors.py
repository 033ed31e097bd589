"""The errors that radarflow raises on purpose. Each message names the cause and the cure."""

from collections.abc import Iterable
from pathlib import Path


class RadarflowError(Exception):
    """Base of every error that bad input or a failed job raises."""


class SettingsError(RadarflowError, ValueError):
    """An option, recipe, layout or job is wrong. The command line exits with status 2."""


class DataError(RadarflowError, ValueError):
    """The data cannot be processed as they are."""


class StoreError(RadarflowError, OSError):
    """A store cannot be read, or may not be written."""


class MissingError(StoreError, FileNotFoundError):
    """An input is not where it was said to be."""


class ExistsError(StoreError, FileExistsError):
    """An output would replace something."""


def check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace any of these files or folders without leave."""
    for path in paths:
        if path.exists() and not overwrite:
            raise ExistsError(
                f"{path} exists; choose another output, or replace it with --overwrite"
            )
