"""A recipe's ``deconvolve`` step: sharpen a product's power, and its reflectivity with it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from radarflow._errors import DataError, SettingsError
from radarflow._settings import keywords_of
from radarflow.cube import Flags, QualityFlag, Step, labelled
from radarflow.deconvolution._deconvolve import deconvolve
from radarflow.deconvolution._options import PatternOptions, SharpenOptions
from radarflow.deconvolution._patterns import sample_pattern
from radarflow.deconvolution._scan import read_scan

_UNKNOWN = Flags(QualityFlag.INVALID_INPUT | QualityFlag.ECHO_OFF_GRID)
# A censored gate counts as echo at the noise's standard deviation, known to this kp (ours).
_CENSORED_KP = 0.5


@keywords_of(SharpenOptions)
def sharpen_product(
    product: xr.Dataset,
    *,
    beamwidth: float | None = None,
    shape: str = "gaussian",
    offsets: Sequence[float] | None = None,
    gains: Sequence[float] | None = None,
    method: str = "map",
    strength: float | None = None,
    boundary: str | None = None,
) -> xr.Dataset:
    """Sharpen a product's ``signal_power`` and ``DBZH`` in azimuth, as a recipe does.

    The ``kp`` of each gate is computed from its number of pulses, its width and its SNR. The
    product also keeps both fields as they were.

    Parameters
    ----------
    product
        A product from ``estimate_moments``. It stays lazy if it is lazy.
    beamwidth
        The full width of the two-way pattern at half power, in degrees.
    shape
        The shape of the pattern: ``gaussian`` (the default), ``rectangular`` or ``sinc_squared``.
    offsets
        The angles at which a pattern was measured, in degrees. Give them with ``gains``, in place
        of ``shape`` and ``beamwidth``.
    gains
        The linear power that a point target returns when the antenna points ``offsets`` degrees
        past it.
    method
        ``map`` (default), ``adaptive``, ``tikhonov`` or ``sir``, as for ``deconvolve``.
    strength
        Fixes the regularisation that is otherwise chosen for each line, as for ``deconvolve``.
    boundary
        By default ``periodic`` for a full circle, and ``open`` for a sector.
    """
    return _sharpened(product, SharpenOptions.of_call(locals()))


def _sharpened(product: xr.Dataset, options: SharpenOptions) -> xr.Dataset:
    if "signal_power" not in product or "signal_power_unsharpened" in product:
        raise DataError("deconvolve takes a product that is not sharpened yet; give one")
    power, flags = product["signal_power"], product["quality_flag"]
    scan = read_scan(power, "azimuth")
    if scan.step is None:
        raise DataError("deconvolve needs the rays' angles; give the cube an azimuth coordinate")
    if options.boundary == "periodic" and not scan.is_circle:
        raise SettingsError(
            f"the scan covers {abs(scan.step) * power.sizes['azimuth']:.0f} degrees, so it is not "
            "periodic; set the deconvolve step's boundary to open"
        )
    is_weak = (flags & Flags(QualityFlag.NO_SIGNAL)) != 0
    is_known = (flags & _UNKNOWN) == 0
    weak_echo = product.get("gate_noise_power", product["noise_power"]) / np.sqrt(
        product["pulse_count"] * product.get("averages", 1)
    )
    sharp = _deconvolved(
        xr.Dataset(
            {
                "power": power.where(~is_weak, weak_echo).where(is_known),
                "kp": gate_kp(product).where(~is_weak, _CENSORED_KP),
                "steps": _dwell_steps(product, scan.step),
            }
        ),
        sample_pattern(options, scan.step),
        options,
        options.boundary or ("periodic" if scan.is_circle else "open"),
    )
    strength = sharp["deconvolution_strength"]
    sharp = sharp.drop_vars("deconvolution_strength")
    has_echo = is_known & ~is_weak
    succeeded = has_echo & (sharp > 0)
    fields = {
        "signal_power": sharp.where(succeeded, power),
        "signal_power_unsharpened": power,
        "quality_flag": flags | (has_echo & ~succeeded) * Flags(QualityFlag.NOT_SHARPENED),
        "deconvolution_strength": strength,
    }
    if "DBZH" in product:
        fields["DBZH"] = product["DBZH"] + 10 * np.log10((sharp / power).where(succeeded, 1))
        fields["DBZH_unsharpened"] = product["DBZH"]
    return product.assign({name: labelled(name, field.variable) for name, field in fields.items()})


def _dwell_steps(product: xr.Dataset, step: float) -> xr.DataArray:
    """How many steps of azimuth a dwell spans, for each sweep. It is over 1 if dwells overlap."""
    width = product.get("dwell_width")
    if width is None or "azimuth" in width.dims:
        return xr.DataArray(1.0)
    return (width.compute() / abs(step)).fillna(1).clip(min=1).round(1)


def _deconvolved(
    lines: xr.Dataset, pattern: np.ndarray, options: SharpenOptions, boundary: str
) -> xr.DataArray:
    """A dwell of several steps smears the pattern, and shares its errors with as many rays."""
    power, kp, steps = lines["power"], lines["kp"], float(lines["steps"].max())
    if steps != lines["steps"].min():
        dim = lines["steps"].dims[0]
        parts = (lines.isel({dim: [n]}) for n in range(lines.sizes[dim]))
        sweeps = [_deconvolved(part, pattern, options, boundary) for part in parts]
        return xr.concat(sweeps, dim, coords="minimal", compat="override", join="exact")
    dwell = sample_pattern(PatternOptions(shape="rectangular", beamwidth=steps), 1.0)
    # The others stop where the residual is the noise, whether or not rays share that.
    kp = kp * np.sqrt(steps) if options.method == "map" else kp
    return deconvolve(
        power,
        np.convolve(pattern, dwell),
        method=options.method,
        kp=kp,
        boundary=boundary,
        strength=options.strength,
    )


def gate_kp(product: xr.Dataset) -> xr.DataArray:
    """The relative standard deviation of a gate's power, from its pulses, width and SNR."""
    pulses = product["pulse_count"]
    # The mean of the squared Gaussian correlation over all pairs of pulses, as an integral.
    nyquist = product["nyquist_velocity"]
    if "prt_mode" in product:
        # Two PRTs extend the Nyquist velocity, but the echo fades as it does at one.
        nyquist = product["wavelength"] / (4 * product["prt"])
    width = product["WRADH"].fillna(0) if "unambiguous_range" in product else product["WRADH"]
    decay = (np.pi * width / nyquist * pulses).clip(min=0.05)
    fading = np.sqrt(np.pi) * special.erf(decay) / decay + np.expm1(-(decay**2)) / decay**2
    noise = 10 ** (-product["SNRH"] / 10)
    variance = np.maximum(fading, 1 / pulses) + (2 * noise + noise**2) / pulses
    return np.sqrt(variance / product.get("averages", 1))


DECONVOLVE = Step("deconvolve", SharpenOptions, _sharpened, whole=("azimuth",))
