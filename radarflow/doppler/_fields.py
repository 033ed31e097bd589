"""``FIELDS``: what each field of a product needs, where it comes from, and how it is computed."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from radarflow._numerics.grids import wrapped
from radarflow._numerics.polar import decibels, phase_cycles
from radarflow.cube import VARIABLES, QualityFlag as Flag, Spec
from radarflow.doppler._estimators import Estimates
from radarflow.doppler._estimators.spectral_shape import skewness_and_kurtosis
from radarflow.doppler._prepare.calibration import dbz_offset_of
from radarflow.doppler._series import Fields

# The name of a field's twin by pulse pair, which stands in where another trip would spoil a fit.
STAND_IN = "{}_pulse_pair"


class Field(NamedTuple):
    """A row of ``FIELDS``.

    Attributes
    ----------
    compute
        From a series' ``Estimates``, the value at each gate, whether or not that has echo.
    source
        Where a scheme has more than one series: ``power`` comes from the long PRT, and the rest
        from the short. A ``width`` is the first to be spoilt by another trip. What belongs to
        the ``ray`` has its value in every gate.
    needs
        What the cube and the options must offer: see ``offers_of``.
    hidden_by, shown_by
        Censoring makes the field NaN under any of the first flags, or if the gate has no echo,
        unless it has one of the second.
    missing
        The flag that a gate gets if it has echo and no value, and no other flag says why.
    is_extra
        Whether the field is given only when ``extra_fields`` names it.
    spec
        The description and unit of a field that ``cube`` does not declare.
    """

    compute: Callable[[Estimates], np.ndarray]
    source: Literal["power", "velocity", "width", "ray"] = "power"
    needs: tuple[str, ...] = ()
    hidden_by: int = 0
    shown_by: int = 0
    missing: int = 0
    is_extra: bool = False
    spec: Spec | None = None


def _power(found: Estimates, channel: str = "") -> np.ndarray:
    return found.of(channel).signal * found.series.correction[:, found.index(channel)]


def _reflectivity(found: Estimates, channel: str = "") -> np.ndarray:
    return decibels(_power(found, channel)) + dbz_offset_of(
        found.series, found.setup, found.index(channel)
    )


def _total_reflectivity(found: Estimates) -> np.ndarray:
    return decibels(found.total * found.series.correction[:, 0]) + dbz_offset_of(
        found.series, found.setup, 0
    )


def _clutter_correction(found: Estimates) -> np.ndarray:
    return decibels(found.of().signal / found.total)


def _snr(found: Estimates, channel: str = "") -> np.ndarray:
    return decibels(found.of(channel).signal / found.series.noise[:, found.index(channel)])


def _velocity(found: Estimates, channel: str = "") -> np.ndarray:
    return found.of(channel).mean * found.series.velocity_scale


def _width(found: Estimates, channel: str = "") -> np.ndarray:
    moments = found.of(channel)
    return np.where(moments.signal > 0, moments.width * np.abs(found.series.velocity_scale), np.nan)


def _quality(found: Estimates) -> np.ndarray:
    return np.minimum(found.of().coherence, 1)


def _shape(found: Estimates, index: int) -> np.ndarray:
    return skewness_and_kurtosis(found)[index]


def _of_fit(found: Estimates, name: str, is_speed: bool = False) -> np.ndarray:
    fit = found.of().fit
    values = np.full(len(found.series), np.nan) if fit is None else getattr(fit, name)
    return values * np.abs(found.series.velocity_scale) if is_speed else values


def _power_ratio(found: Estimates, powers: tuple[np.ndarray, np.ndarray], *at: int) -> np.ndarray:
    """Of two channels, in dB."""
    upper, lower = (p * found.series.correction[:, n] for p, n in zip(powers, at, strict=True))
    return np.where(lower > 0, decibels(upper / lower), np.nan)


def _zdr(found: Estimates) -> np.ndarray:
    return _power_ratio(found, found.pair[:2], 0, 1) + found.series.zdr_offset


def _phidp(found: Estimates) -> np.ndarray:
    (h, v, cross), series = found.pair, found.series
    phase = 360 * series.phidp_sense() * phase_cycles(cross)
    phase = wrapped(phase - series.system_phidp) if series.system_phidp.any() else phase
    return np.where((h > 0) & (v > 0), phase, np.nan)


def _rhohv(found: Estimates) -> np.ndarray:
    h, v, cross = found.pair
    return np.where(h > 0, np.abs(cross) / np.sqrt(h * v), np.nan)


def _ldr(found: Estimates, sent: str = "") -> np.ndarray:
    copolar = found.index(sent)
    cross = found.index(f"{found.series.channels[copolar]}x")
    ratio = _power_ratio(found, (found.powers[cross], found.powers[copolar]), cross, copolar)
    return ratio + found.series.ldr_offset[:, copolar]


def _noise(found: Estimates, receiver: int) -> np.ndarray:
    """The product names its noises for the receivers, whichever polarization was sent."""
    series = found.series
    index = receiver ^ (series.channels == ("V", "Vx"))
    return series.noise[:, index] * series.correction[:, index]


def _jitter(found: Estimates, index: int, scale: float) -> np.ndarray:
    variances = found.series.jitter
    return (
        np.full(len(found.series), np.nan)
        if variances is None
        else scale * np.sqrt(variances[:, index])
    )


_MIRRORED, _NO_V = Flag.NO_QUADRATURE, Flag.NO_POLARIMETRY
_VELOCITY = Field(_velocity, "velocity", (), _MIRRORED | Flag.NO_VELOCITY, 0, Flag.NO_VELOCITY)
_WIDTH = Field(_width, "width", (), _MIRRORED | Flag.NO_VELOCITY, 0, Flag.NO_WIDTH)
_FIT = partial(Field, source="velocity", needs=("fit",), hidden_by=Flag.NO_VELOCITY)
_SHAPE = _WIDTH._replace(needs=("a spectrum",), missing=Flag.NO_SHAPE, is_extra=True)
_PAIR = partial(Field, needs=("H and V",), hidden_by=_NO_V, missing=_NO_V)


def _of_v(row: Field) -> Field:
    """The same of the V channel, on request."""
    compute, needs = partial(row.compute, channel="V"), (*row.needs, "V")  # type: ignore[call-arg]
    hidden_by = row.hidden_by | _NO_V
    return row._replace(compute=compute, needs=needs, hidden_by=hidden_by, is_extra=True)


# The fields that end in H are those of the co-polar channel, which is V's if only V was sent.
FIELDS = {
    "signal_power": Field(_power),
    "VRADH": _VELOCITY,
    "WRADH": _WIDTH,
    "SNRH": Field(_snr),
    "SQIH": Field(_quality, "velocity", hidden_by=Flag.NO_VELOCITY),
    "DBZH": Field(_reflectivity, needs=("calibration",), missing=Flag.NOT_CALIBRATED),
    "DBTH": Field(_total_reflectivity, needs=("calibration", "filter"), shown_by=Flag.CLUTTER_ONLY),
    "CCORH": Field(_clutter_correction, needs=("filter",)),
    "log_likelihood": _FIT(partial(_of_fit, name="log_likelihood")),
    "goodness_of_fit": _FIT(partial(_of_fit, name="misfit")),
    "VRADH_error": _FIT(partial(_of_fit, name="mean_error", is_speed=True)),
    "WRADH_error": _FIT(partial(_of_fit, name="width_error", is_speed=True), source="width"),
    "skewness": _SHAPE._replace(compute=partial(_shape, index=0)),
    "kurtosis": _SHAPE._replace(compute=partial(_shape, index=1)),
    "ZDR": _PAIR(_zdr),
    "PHIDP": _PAIR(_phidp),
    "RHOHV": _PAIR(_rhohv),
    "LDRH": Field(_ldr, needs=("cross-polar",), hidden_by=Flag.NO_LDRH, missing=Flag.NO_LDRH),
    "LDRV": Field(
        partial(_ldr, sent="V"),
        needs=("cross-polar of V",),
        hidden_by=Flag.NO_LDRV,
        missing=Flag.NO_LDRV,
        is_extra=True,
    ),
    "noise_power": Field(partial(_noise, receiver=0), "ray", ("noise by gate",)),
    "noise_power_v": Field(partial(_noise, receiver=1), "ray", ("noise by gate", "two receivers")),
    "phase_noise": Field(partial(_jitter, index=1, scale=180 / np.pi), "ray", ("regression",)),
    "amplitude_jitter": Field(
        partial(_jitter, index=0, scale=20 / np.log(10)), "ray", ("regression",)
    ),
}
FIELDS |= {f"{name}V": _of_v(FIELDS[f"{name}H"]) for name in ("DBZ", "VRAD", "WRAD", "SNR")}
# The fields that have a twin by pulse pair.
WITH_STAND_IN = ("VRADH", "WRADH", "VRADV", "WRADV")


def fields_of(found: Estimates) -> Fields:
    """The wanted fields of one series, uncensored. Those whose channel it lacks are NaN."""
    names, fields = found.setup.names, {"quality_flag": found.flags}
    for name in FIELDS.keys() & names:
        row = FIELDS[name]
        if not found.offers(row.needs):
            fields[name] = np.full(len(found.series), np.nan, np.float32)
            continue
        fields[name] = row.compute(found)
        if name in WITH_STAND_IN and found.is_refined and found.may_be_overlaid():
            fields[STAND_IN.format(name)] = row.compute(found.by_pulse_pair())
    return fields


def stand_ins(names: Iterable[str]) -> list[str]:
    return [STAND_IN.format(name) for name in WITH_STAND_IN if name in names]


def spec_of(name: str) -> Spec:
    name = name.removesuffix(STAND_IN.format(""))
    return (FIELDS[name].spec if name in FIELDS else None) or VARIABLES[name]
