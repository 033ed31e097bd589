"""``doppler_spectra``: the spectra of the samples, as the chain of the moments prepares them."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import fft

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow._numerics.windows import Window, taper
from radarflow._screening.noise import detection_threshold
from radarflow._settings import Settings, keywords_of
from radarflow._storage.format import format_attributes
from radarflow.cube import (
    SPECTRAL_WINDOW,
    Flags,
    in_memory,
    labelled,
    product_order,
    with_dims,
    without_dims,
)
from radarflow.doppler._blocks import map_blocks
from radarflow.doppler._chain import prepared
from radarflow.doppler._estimators.periodogram import split_looks
from radarflow.doppler._estimators.spectral_shape import smoothed
from radarflow.doppler._lags import covariances
from radarflow.doppler._options import MAX_POOLED_GATES, MomentOptions
from radarflow.doppler._prepare.calibration import calibration_of, dbz_offset_of, is_calibrated
from radarflow.doppler._prepare.channels import CHANNEL, mean_of_scans, same_in_each
from radarflow.doppler._prepare.noise import NoiseMethod
from radarflow.doppler._prepare.patterns import CubePatterns
from radarflow.doppler._product import checked
from radarflow.doppler._product_layout import POLARIZATION_MODES, USED_UP, layout_of
from radarflow.doppler._series import Fields, Series, Setup
from radarflow.doppler._survey import surveyed

_RECEIVER = "_receiver"
_OF_PAIR = ("spectral_ZDR", "spectral_PHIDP", "spectral_RHOHV")
_CROSS = ("cross_spectrum_real", "cross_spectrum_imag")
# The limits are ours.
_FEW_LOOKS = 4  # under which the polarimetry is of three bins; in one look, one bin's RHOHV is 1
_FALSE_ALARM = 1e-3  # share of the bins of noise that get a reflectivity or polarimetry
_SAME_SPAN = 1e-4  # relative difference of Nyquist velocities that share an axis


class SpectraOptions(Settings):
    """Store each gate's Doppler spectra, in place of its moments."""

    window: Window = "hann"
    """The window on the pulses."""
    segments: int = Field(default=1, ge=1)
    """Average the spectra of this many parts of each dwell."""
    range_average: int = Field(default=1, ge=1, le=MAX_POOLED_GATES)
    """Average the spectra of this many neighbouring gates."""
    screen: bool = True
    """Look for interference, padding, a DC offset, clipping and a missing Q."""
    noise: NoiseMethod = "echo_free"
    """How noise is estimated if the cube has no noise_power."""
    clutter: Literal["none", "mean", "regression"] | None = None
    """Remove each dwell's mean, or filter the gates in which ground clutter is found."""
    clutter_width: float = Field(default=0.3, gt=0, le=10)
    """The width of ground clutter, in m/s, for the regression filter."""
    clutter_gates: Literal["detected", "all"] = "detected"
    """Whether the regression filter acts only where it finds clutter, or in every gate."""

    def of_moments(self) -> MomentOptions:
        return MomentOptions(**self.model_dump())


@keywords_of(SpectraOptions)
def doppler_spectra(
    cube: xr.Dataset,
    *,
    window: str = "hann",
    segments: int = 1,
    range_average: int = 1,
    screen: bool = True,
    noise: str = "echo_free",
    clutter: str | None = None,
    clutter_width: float = 0.3,
    clutter_gates: str = "detected",
) -> xr.Dataset:
    """Give the Doppler spectrum of each gate and channel, with its polarimetry.

    The samples are screened and filtered in the same way as by ``estimate_moments``, which can take
    the result as its input. All rays must have a uniform PRT and the same Nyquist velocity.

    Parameters
    ----------
    cube
        A beam cube. It stays lazy if it is lazy.
    window
        The window on the pulses: ``hann``, ``hamming``, ``blackman`` or ``rectangular``.
    segments
        Average the spectra of this many parts of each dwell, which gives fewer bins.
    range_average
        Average the spectra of this many neighbouring gates.
    screen
        Whether to look for interference, padding, a DC offset, clipping and a missing Q channel.
    noise
        How the noise is estimated if the cube has no ``noise_power``: ``echo_free``, ``percentile``
        or ``hildebrand_sekhon``.
    clutter
        The clutter filter, of which there is none by default. ``regression`` removes ground clutter
        and the transmitter's phase noise, and restores the weather in the notch. ``mean`` subtracts
        each dwell's mean.
    clutter_width
        The spectrum width of ground clutter, in m/s, for the regression filter.
    clutter_gates
        Whether the regression filter acts on the gates where clutter is ``detected``, or on
        ``all``.

    Returns
    -------
    xarray.Dataset
        ``spectrum``, whose bins add up to signal plus noise, along ``velocity`` (m/s, positive
        away); ``noise_power``, ``averages`` and ``quality_flag``; ``spectral_DBZ`` if the cube is
        calibrated; and from H and V, ``spectral_ZDR``, ``spectral_PHIDP`` and ``spectral_RHOHV``.

    Examples
    --------
    >>> import radarflow as rf, xarray as xr
    >>> rain = xr.Dataset({"signal_power": 100.0, "VRADH": 7.0, "WRADH": 2.0})
    >>> cube = rf.simulate.simulate_cube(
    ...     rain.expand_dims(range=500), wavelength=0.032, prt=4e-4, pulses=40
    ... )
    >>> round(float(rf.doppler_spectra(cube).spectrum.mean("range").compute().idxmax()))
    7
    """
    options = SpectraOptions.of_call(locals())
    return spectra_of(cube, options, **learn_spectra(cube, options))


def common_axis(cube: xr.Dataset, patterns: CubePatterns) -> tuple[float, int]:
    """The signed m/s of one cycle per pulse, and the most pulses, of rays that share a spectrum."""
    if schemes := {pattern.scheme for pattern in patterns.kinds} - {"uniform"}:
        name = min(schemes).replace("_", "-")
        raise DataError(
            f"{name} pulses have no single Doppler spectrum; select rays of a uniform PRT"
        )
    counts = same_in_each(cube, "pulse_count", cube.sizes["pulse"])
    spans = same_in_each(cube, "wavelength") * same_in_each(cube, "doppler_sign", -1)
    known = in_memory((spans / (2 * patterns.prt)).where(counts > 0))
    known = known[np.isfinite(known)]
    if not known.size or np.ptp(known) > _SAME_SPAN * abs(known[0]):
        raise DataError("the gates differ in Nyquist velocity; select those of one prt")
    return float(known[0]), int(np.nanmax(in_memory(counts)))


def learn_spectra(cube: xr.Dataset, options: SpectraOptions) -> dict[str, Any]:
    """The keywords of ``spectra_of``, which depend on all of the rays."""
    cube, patterns = checked(cube)
    if patterns is None:
        raise DataError("these are Doppler spectra already; give a cube of I/Q")
    span, pulses = common_axis(cube, patterns)
    if len(sent := {pattern.sent for pattern in patterns.kinds}) > 1:
        raise DataError(
            "the rays differ in their transmitted polarization; select those of one "
            "polarization mode"
        )
    # For its refusals and warnings.
    layout_of(cube, patterns, options.of_moments())
    found = {"span": span, "bins": -(-pulses // options.segments), "sent": sent.pop()}
    return found | surveyed(cube, patterns, options.of_moments())


def spectra_of(
    cube: xr.Dataset,
    options: SpectraOptions,
    span: float,
    bins: int,
    sent: str,
    noise: xr.Variable | None = None,
) -> xr.Dataset:
    cube, patterns = checked(cube)
    assert patterns is not None
    is_dual, velocity = CHANNEL in cube.dims, fft.fftfreq(bins) * span
    by_bin, by_receiver = {"velocity": bins}, {_RECEIVER: 1 + is_dual}
    is_by_snr = is_calibrated(cube) and "dbz_offset" not in cube.variables
    dims = {"spectrum": by_receiver | by_bin, "noise_power": by_receiver, "averages": {}}
    dims |= {"spectral_DBZ": by_receiver | by_bin} if is_calibrated(cube) else {}
    dims |= {"dbz_offset": by_receiver} if is_by_snr else {}
    dims |= dict.fromkeys(_CROSS * is_dual + _OF_PAIR * (is_dual and sent == "both"), by_bin)
    outputs: Any = {name: (np.float32, sizes) for name, sizes in dims.items()}
    outputs["quality_flag"] = (Flags, {})
    work = partial(_of_block, order=np.argsort(velocity))
    found = map_blocks(work, cube, patterns, options.of_moments(), outputs, noise=noise)
    found["averages"] = found["averages"].fillna(1)
    if is_by_snr:
        # The noise that is stored may hold spread clutter, so the calibration cannot rest on it.
        stated = with_dims(mean_of_scans(cube.variables["noise_dbz"]), {CHANNEL: 1 + is_dual})
        found["dbz_offset"] += xr.Variable(_renamed(stated.dims, CHANNEL, _RECEIVER), stated.data)
    spectra = without_dims(cube, ["pulse"]).isel(scan=0, missing_dims="ignore", drop=True)
    by_channel, of_pair = calibration_of(cube, False)
    if is_dual:
        found |= {"zdr_offset": of_pair["zdr_offset"], "ldr_offset": by_channel["ldr_offset"]}
        found["polarization_mode"] = xr.Variable((), POLARIZATION_MODES.get(sent, "hv_sim"))
    found["nyquist_velocity"] = xr.Variable((), abs(span) / 2)
    used_up = [*USED_UP, "doppler_sign", "phidp_sign", "noise_dbz", *found]
    spectra = spectra.drop_vars(used_up, errors="ignore")
    for name, variable in found.items():
        variable = variable if is_dual else variable.isel({_RECEIVER: 0}, "ignore")
        variable = labelled(name, variable)
        variable.dims = _renamed(variable.dims, _RECEIVER, CHANNEL)
        spectra[name] = variable
    spectra.coords["velocity"] = labelled("velocity", xr.Variable("velocity", np.sort(velocity)))
    if is_dual:
        spectra = spectra.rename({CHANNEL: "polarization"}).assign_coords(polarization=["H", "V"])
    spectra.attrs = spectra.attrs | format_attributes("product") | {SPECTRAL_WINDOW: options.window}
    last = [dim for dim in ("polarization", "velocity") if dim in spectra.dims]
    return spectra.transpose(*product_order(set(spectra.dims) - set(last)), *last)


def _renamed(dims: tuple[Hashable, ...], old: str, new: str) -> tuple[Hashable, ...]:
    return tuple(new if dim == old else dim for dim in dims)


def _of_block(block: Series, setup: Setup, order: np.ndarray) -> Fields:
    """``order`` sorts the bins by their velocity."""
    series, options, bins = prepared(block, setup)["all"], setup.options, order.size
    iq, (gates, _, channels, _) = _with_weather(series), series.iq.shape
    looks = split_looks(
        iq.swapaxes(1, 2).reshape(gates * channels, -1, iq.shape[-1]), options.segments
    )
    window = taper(options.window or "rectangular", looks.shape[-1])
    # A dwell that is shorter than the others is padded, and so keeps their bins.
    spectra = fft.fft(looks * window, bins, overwrite_x=True).reshape(gates, channels, -1, bins)
    scale = np.sqrt(series.correction / (bins * window.size), dtype=np.float32)
    spectra = spectra[..., order] * scale[:, :, None, None]
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=2)
    noise, averages = series.floor() * series.correction, series.looks() * options.segments
    fields = {"spectrum": power, "noise_power": noise}
    independent = np.maximum(averages, 1)[:, None, None]
    floor = (noise / bins).astype(np.float32)[:, :, None]
    if "spectral_DBZ" in setup.names:
        offset = np.stack([dbz_offset_of(series, setup, n) for n in range(channels)], axis=1)
        per_speed = bins / np.abs(series.velocity_scale[:, None, None])
        excess = np.where(power > floor * _threshold(independent), power - floor, np.nan)
        fields["spectral_DBZ"] = 10 * np.log10(excess * per_speed) + offset[:, :, None]
        fields["dbz_offset"] = offset - series.dbz_offset
    if series.channels == ("V", "Vx"):
        fields = {name: values[:, ::-1] for name, values in fields.items()}
    if channels == 2:
        cross = np.mean(spectra[:, 1] * spectra[:, 0].conj(), axis=1)
        if series.cross_beside is not None:
            cross -= (series.cross_beside * np.sqrt(series.correction.prod(1)) / bins)[:, None]
        cross = np.where(series.phidp_sense()[:, None] < 0, cross.conj(), cross)
        fields |= dict(zip(_CROSS, (cross.real, cross.imag), strict=True))
    if series.channels == ("H", "V"):
        fields |= _polarimetry(series, power, cross, floor, independent, np.mean(window**4))
    return fields | {"averages": averages, "quality_flag": series.flags[:, 0]}


def _with_weather(series: Series) -> np.ndarray:
    """The samples with H's weather back in the clutter notch, and V's in its ratio to that."""
    if series.restored is None or series.restored is series.iq:
        return series.iq
    h, _, cross = covariances(series.iq[:, :, 0], series.iq[:, :, -1])
    signal = np.maximum(h - series.floor()[:, 0] * series.kept_share(), h / 2)
    ratio = np.stack([np.ones_like(cross), np.nan_to_num(cross / signal)], axis=1)
    added = series.restored[:, :, :1] - series.iq[:, :, :1]
    return series.iq + added * ratio[:, None, : series.iq.shape[2], None].astype(np.complex64)


def _threshold(independent: np.ndarray) -> np.ndarray:
    counts, inverse = np.unique_inverse(independent)
    return detection_threshold(counts, _FALSE_ALARM)[inverse].astype(np.float32)


def _polarimetry(
    series: Series,
    power: np.ndarray,
    cross: np.ndarray,
    floor: np.ndarray,
    looks: np.ndarray,
    loss: float,
) -> Fields:
    is_few = looks < _FEW_LOOKS
    power = np.where(is_few, smoothed(power, 1), power)
    cross = np.where(is_few[:, 0], smoothed(cross, 1), cross)
    has_echo = power > floor * _threshold(np.where(is_few, 1 + 2 / loss, 1) * looks)
    h, v = np.where(has_echo.all(axis=1, keepdims=True), power - floor, np.nan).swapaxes(0, 1)
    phase = wrapped(np.angle(cross, deg=True) - series.system_phidp[:, None])
    zdr = 10 * np.log10(h / v) + series.zdr_offset[:, None]
    return dict(zip(_OF_PAIR, (zdr, phase + 0 * h, np.abs(cross) / np.sqrt(h * v)), strict=True))
