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

    Repeated dwells along ``scan`` are averaged, and the channels H and V give the polarimetric
    fields. A staggered PRT, batch mode, a phase code and alternating polarization are recognised
    from the cube's pulses.

    Parameters
    ----------
    cube
        A beam cube, or spectra from ``make_spectra``. It stays lazy if it is lazy.
    method
        The estimator. We recommend ``auto``, which starts from ``ml`` and moves towards the hybrid
        pulse pair where the spectrum is not Gaussian. ``pse`` fits a Gaussian to the periodogram.
        ``ml`` maximises the exact likelihood of the samples. ``pulse_pair`` is the classical
        estimator. ``dft`` takes the moments of the periodogram. ``levin`` is a fit that ignores
        spectral leakage. Spectra can use only ``auto``, ``pse``, ``dft`` and ``levin``.
    censor
        Whether gates without signal are set to NaN. They are flagged either way.
    false_alarm
        The share of the gates of pure noise that may pass as signal.
    detection
        ``power`` finds echo by the power of H. ``coherent`` also finds weaker echo, by its
        correlation from pulse to pulse and between H and V.
    min_snr
        If this is given, gates whose ``SNRH`` is lower are censored too. It is in dB.
    min_sqi
        If this is given, gates whose ``SQIH`` is lower are censored too.
    speckle
        Whether to censor gates that have fewer than two gates with echo among their neighbours.
    screen
        Whether to look for interference, padding, a DC offset, clipping and a missing Q channel.
    noise
        How the noise is estimated if the cube has no ``noise_power``. ``echo_free`` uses the gates
        without echo, and may vary along the ray. ``percentile`` and ``hildebrand_sekhon`` give one
        level for each ray, from its spectra.
    clutter
        The clutter filter, of which there is none by default. ``regression`` removes ground clutter
        and the transmitter's phase noise, and restores the weather in the notch. ``mean`` subtracts
        each dwell's mean.
    clutter_width
        The spectrum width of ground clutter, in m/s, for the regression filter.
    clutter_gates
        Which gates the regression filter acts on: those in which clutter is ``detected``, or
        ``all``.
    clutter_bins
        An odd number of Doppler bins round zero velocity that are ignored. ``ml`` and
        ``pulse_pair`` do not take this option.
    segments
        The number of shorter dwells into which each dwell is split. They are averaged.
    range_average
        The number of neighbouring gates that are averaged before anything is estimated.
    whiten
        Whether to decorrelate the gates of ``range_average`` first. This lowers the errors if the
        gates are finer than the pulse.
    window
        The window of ``pse`` or ``dft``: ``rectangular``, ``hann``, ``hamming`` or ``blackman``. By
        default ``pse`` chooses a window for each gate, and ``dft`` uses none. Dash et al. use
        ``rectangular``.
    lags
        The two lags from which ``pulse_pair`` takes the width: ``(0, 1)``, ``(1, 2)`` or ``(1,
        3)``. ``"hybrid"`` chooses among them for each gate.
    dynamic_range
        How far below the signal, in dB, ``ml`` trusts the Gaussian shape of the spectrum.
    polarimetry
        ``lag_zero`` subtracts the noise from the powers of H and V. ``multi_lag`` gives a ``ZDR``
        and a ``RHOHV`` that do not depend on the noise power.
    extra_fields
        Further fields to give: ``DBZV``, ``VRADV``, ``WRADV``, ``SNRV``, ``LDRV``, ``skewness`` or
        ``kurtosis``.
    gas_attenuation
        Whether to correct ``DBZH`` for the attenuation by a standard atmosphere. A number gives the
        two-way attenuation in dB per km instead.
    unfold
        Whether to dealias dual PRF from neighbouring rays, and to merge split cuts.

    Returns
    -------
    xarray.Dataset
        A product. It always has ``signal_power`` (linear, without the noise), ``VRADH`` (m/s,
        positive away), ``WRADH`` (m/s), ``SNRH`` (dB), ``SQIH`` and ``quality_flag``. A calibration
        adds ``DBZH`` (dBZ). The methods that fit a model add ``log_likelihood``,
        ``goodness_of_fit``, ``VRADH_error`` and ``WRADH_error`` (m/s). Two polarizations add
        ``ZDR`` (dB), ``PHIDP`` (degrees) and ``RHOHV``, and a cross-polar channel adds ``LDRH``
        (dB). A clutter filter adds ``DBTH`` (dBZ) and ``CCORH`` (dB). With a phase code, ``range``
        is extended to cover the second trip.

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
