"""The errors that radarflow raises on purpose. Each message names the cause and the cure."""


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
