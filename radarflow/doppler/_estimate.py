"""``estimate_moments``: labels, units and metadata around the kernels."""

from collections.abc import Sequence

import xarray as xr

from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import keywords_of
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.patterns import CubePatterns
from radarflow.doppler._product import checked, product_of
from radarflow.doppler._product_layout import layout_of
from radarflow.doppler._steps import NEIGHBOURS
from radarflow.doppler._survey import surveyed


@keywords_of(MomentOptions)
def estimate_moments(
    cube: xr.Dataset,
    *,
    method: str = "pse",
    censor: bool = True,
    false_alarm: float = FALSE_ALARM,
    detection: str = "power",
    min_snr: float | None = None,
    min_sqi: float | None = None,
    speckle: bool = False,
    screen: bool = True,
    noise: str = "echo_free",
    clutter: str | None = None,
    clutter_width: float = 0.3,
    clutter_gates: str = "detected",
    clutter_bins: int = 0,
    segments: int = 1,
    range_average: int = 1,
    whiten: bool = False,
    window: str | None = None,
    lags: tuple[int, int] | str = (0, 1),
    dynamic_range: float = 35.0,
    polarimetry: str = "lag_zero",
    extra_fields: Sequence[str] = (),
    gas_attenuation: bool | float = False,
    unfold: bool = True,
) -> xr.Dataset:
    """Estimate power, velocity and width at each gate of a beam cube, or of Doppler spectra.

    Looks along ``scan`` are combined, and so are the polarizations H and V. Staggered, batch,
    phase-coded and alternating pulses are recognised from the cube's pulses.

    Parameters
    ----------
    cube
        A beam cube, or spectra from ``make_spectra``. It stays lazy if it is lazy.
    method
        ``auto``, the best fields: ``ml`` where the spectrum is Gaussian, and else the hybrid pulse
        pair; ``pse``, a Gaussian fitted to the periodogram; ``ml``, exact maximum likelihood on
        the time series; ``pulse_pair``; ``dft``, the periodogram's moments; or ``levin``, a fit
        that ignores leakage. Spectra take ``auto``, ``pse``, ``dft`` or ``levin``.
    censor
        Whether gates without signal are set to NaN. They are flagged either way.
    false_alarm
        The share of the gates of pure noise that may pass as signal.
    detection
        ``power`` finds echo by the power of H. ``coherent`` also finds weaker echo, by its
        correlation from pulse to pulse and between H and V.
    min_snr
        A further threshold on ``SNRH``, in dB.
    min_sqi
        A further threshold on ``SQIH``.
    speckle
        Whether to censor echo that stands alone.
    screen
        Whether to look for interference, padding, a DC offset, clipping and a missing Q.
    noise
        For a cube without ``noise_power``: ``echo_free``, which may vary along the ray;
        ``percentile``; or ``hildebrand_sekhon``.
    clutter
        ``mean`` subtracts each dwell's mean. ``regression`` filters ground clutter, removes the
        transmitter's jitter, and restores the weather in the notch.
    clutter_width
        The spectrum width of ground clutter, in m/s, for the regression filter.
    clutter_gates
        Whether the regression filter acts on the gates where clutter is ``detected``, or ``all``.
    clutter_bins
        An odd number of bins round zero velocity, which all but ``ml`` and ``pulse_pair`` can
        leave out.
    segments
        Split each dwell into this many incoherent looks.
    range_average
        Pool the samples of this many neighbouring gates, before anything is estimated.
    whiten
        Decorrelate the gates of ``range_average`` first, if they are finer than the pulse.
    window
        For ``pse`` and ``dft``: ``rectangular``, ``hann``, ``hamming`` or ``blackman``. By default
        ``pse`` chooses a taper for each gate, and ``dft`` has none. ``rectangular`` is that of Dash
        et al.
    lags
        For ``pulse_pair``'s width: ``(0, 1)``, ``(1, 2)``, ``(1, 3)`` or ``"hybrid"``.
    dynamic_range
        For ``ml``: how far below the signal, in dB, the Gaussian shape is trusted at most.
    polarimetry
        ``lag_zero``, or ``multi_lag`` for a ``ZDR`` and ``RHOHV`` that need no noise level.
    extra_fields
        Further fields to give: ``DBZV``, ``VRADV``, ``WRADV``, ``SNRV``, ``LDRV``, ``skewness`` or
        ``kurtosis``.
    gas_attenuation
        Correct ``DBZH`` for gases: True for the standard atmosphere, or two-way dB a km.
    unfold
        Whether to unfold dual PRF from neighbouring rays, and to merge split cuts.

    Returns
    -------
    xarray.Dataset
        ``signal_power`` (linear, noise removed), ``VRADH`` (m/s, positive away), ``WRADH`` (m/s),
        ``SNRH`` (dB), ``SQIH`` and ``quality_flag``; ``DBZH`` (dBZ) if the cube has ``dbz_offset``;
        ``log_likelihood``, ``goodness_of_fit``, ``VRADH_error`` and ``WRADH_error`` (m/s) from the
        fits; ``ZDR`` (dB), ``PHIDP`` (degrees) and ``RHOHV`` from two polarizations, and ``LDRH``
        (dB) from a cross-polar channel; ``DBTH`` (dBZ) and ``CCORH`` (dB) with a clutter filter. A
        phase code's second trip lengthens ``range``.

    References
    ----------
    Dash, Driessen, Krasnov and Yarovoy (2024), "Doppler Spectrum Parameter Estimation for Weather
    Radar Echoes Using a Parametric Semianalytical Model", IEEE Transactions on Geoscience and
    Remote Sensing, 62, doi:10.1109/TGRS.2023.3338233. Their signal power includes the noise; ours
    does not.

    Examples
    --------
    >>> import radarflow as rf, xarray as xr
    >>> rain = xr.Dataset({"signal_power": 100.0, "VRADH": 7.0, "WRADH": 2.0})
    >>> cube = rf.simulate.simulate_cube(
    ...     rain.expand_dims(range=500), wavelength=0.032, prt=4e-4, pulses=64
    ... )
    >>> fields = rf.estimate_moments(cube, method="auto").compute()
    >>> round(float(fields.VRADH.mean()), 1), round(float(fields.WRADH.mean()), 1)
    (7.0, 2.0)
    """
    settings = MomentOptions.of_call(locals())
    return moments_of(*checked(cube), settings)


def moments_of(
    cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions, is_folded: bool = False
) -> xr.Dataset:
    """The two steps of a recipe in one. With ``is_folded``, each ray keeps its own velocities."""
    layout = layout_of(cube, patterns, options)
    product = product_of(cube, patterns, options, **layout, **surveyed(cube, patterns, options))
    return NEIGHBOURS.apply(
        product, options.model_copy(update={"unfold": False} if is_folded else {})
    )
