"""The sequence from samples to fields, which is the same for every scheme and estimator."""

from radarflow.doppler._censoring import censored
from radarflow.doppler._clutter import without_clutter
from radarflow.doppler._estimators import estimated
from radarflow.doppler._fields import fields_of
from radarflow.doppler._prepare import averaged_in_range, cohered, screened, with_noise
from radarflow.doppler._schemes import SCHEMES
from radarflow.doppler._series import Fields, Series, Setup


def prepared(block: Series, setup: Setup) -> dict[str, Series]:
    """A block of rays with one pulse pattern, as the series that the estimators take."""
    scheme = SCHEMES[block.pattern.scheme]
    block = cohered(block, setup)
    series = scheme.split(block, setup)
    series = {name: screened(one, setup) for name, one in series.items()}
    series = with_noise(series, setup)
    series = without_clutter(series, setup)
    series = scheme.separate_trips(series, block, setup)
    return {name: averaged_in_range(one, setup) for name, one in series.items()}


def block_fields(block: Series, setup: Setup) -> Fields:
    scheme = SCHEMES[block.pattern.scheme]
    series = prepared(block, setup)
    estimates = {name: scheme.complete(estimated(one, setup)) for name, one in series.items()}
    fields = {name: fields_of(one) for name, one in estimates.items()}
    merged = scheme.merge(fields, series, block, setup)
    # A stage across rays needs the weak gates too, and censors at its own end.
    return censored(merged, setup.options) if setup.is_last else merged
