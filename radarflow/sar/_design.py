"""``design`` and ``compare``: the solvers' results, labelled."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from radarflow._settings import keywords_listed
from radarflow.sar._dinkelbach import solve_by_cvxpy
from radarflow.sar._fast import solve_fast, solve_sendable
from radarflow.sar._options import DesignOptions, design_options
from radarflow.sar._problem import Problem, PsdPair, Solution, pose
from radarflow.sar._quality import point_response
from radarflow.sar._responses import check_design
from radarflow.sar._system import (
    SYSTEM,
    System,
    SystemSource,
    frequencies,
    nonlinear_chirp,
    system_of,
    to_samples,
    to_spectrum,
)

_RANGE, _AZIMUTH = "range_frequency", "azimuth_frequency"
_VARIABLES: dict[str, tuple[list[str], str]] = {
    "waveform_spectrum": ([_RANGE], "1"),
    "range_filter": ([_RANGE], "1"),
    "azimuth_filter": ([_AZIMUTH], "1"),
    "reference_spectrum": ([_RANGE], "1"),
    "reference_azimuth_filter": ([_AZIMUTH], "1"),
    "waveform": (["fast_time"], "1"),
    "correlation": ([], "1"),
    "mutual_information": ([], "nat"),
    "history": (["iteration"], "1"),
    "papr_db": ([], "dB"),
    "leakage": ([], "1"),
    "correlation_cost": ([], "1"),
}


@keywords_listed
def design(
    range_psd: Any,
    azimuth_psd: Any,
    *,
    system: SystemSource = None,
    clutter_psd: PsdPair = None,
    noise_psd: PsdPair = None,
    snr_db: float | None = None,
    echo_snr_db: float | None = None,
    scr_db: float = 0.0,
    similarity: Any = None,
    relative_similarity: Any = None,
    solver: str = "fast",
    max_papr_db: float | None = None,
    max_leakage: float | None = None,
) -> xr.Dataset:
    """Design the waveform and filters whose image correlates best with a target.

    This is problem P1 of Zhang et al. (2023).

    Parameters
    ----------
    range_psd
        The target's power spectrum in range, in order of rising frequency and at any scale. It must
        have one bin for each of the system's samples.
    azimuth_psd
        The target's power spectrum in azimuth, with the frequency counted from the Doppler
        centroid.
    system
        A ``System``, a dict or a YAML file. The default is Table I of Zhang et al.
    clutter_psd
        The clutter's power spectra in range and in azimuth, as a pair. By default they are flat.
    noise_psd
        The power spectra of the noise, in the same form.
    snr_db
        The ratio of the target's power to that of the noise, in dB. The default is 0. As in Zhang
        et al., the pulse's energy is spread over all range bins, so the same value describes a
        weaker radar if there are more bins.
    echo_snr_db
        The SNR of the raw samples for a white target, in dB. It can take the place of ``snr_db``,
        and means the same at any number of bins.
    scr_db
        The target's power over that of the clutter, in dB.
    similarity
        The largest squared distances of the waveform, the range filter and the azimuth filter from
        the classic ones (their epsilons). Each may be 0 or infinite. The default is
        (10, 12, 12).
    relative_similarity
        The same distances as shares of each classic spectrum's energy, in place of ``similarity``.
    solver
        ``fast`` (default), or ``cvxpy`` for Algorithms 1 and 2 of Zhang et al.
    max_papr_db
        The limit on the waveform's peak power over the pulse's mean, in dB. 0 gives constant
        modulus.
    max_leakage
        The limit on the share of the energy outside the pulse. With ``max_papr_db`` it defaults to
        0.

    Returns
    -------
    xarray.Dataset
        ``waveform_spectrum``, ``range_filter``, ``azimuth_filter`` and their references;
        ``correlation`` (the squared modulus of rho), its ``history``, and ``mutual_information``;
        the ``waveform`` in time, with its ``papr_db`` and ``leakage``; and ``correlation_cost``,
        which is what the limits took from the correlation.

    References
    ----------
    Zhang, Xu, Liu and others (2023), "Joint Design of SAR Waveform and Imaging Filters Based on
    Target Information Maximization", IEEE Journal of Selected Topics in Signal Processing, 17,
    doi:10.1109/JSTSP.2022.3217895.

    Examples
    --------
    >>> import numpy as np, radarflow as rf
    >>> f = np.fft.fftshift(np.fft.fftfreq(256))
    >>> psd = np.exp(-0.5 * (f / 0.05) ** 2) + 0.01
    >>> found = rf.sar.design(psd, psd, snr_db=0, max_papr_db=0)
    >>> bool(found.correlation > found.history[0]), round(abs(float(found.papr_db)), 6)
    (True, 0.0)
    """
    radar = system_of(system)
    settings = design_options(locals(), radar)
    problem = pose(radar, (range_psd, azimuth_psd), clutter_psd, noise_psd, settings)
    return designed(problem, settings)


def designed(problem: Problem, settings: DesignOptions, is_matched: bool = False) -> xr.Dataset:
    by_cvxpy = settings.solver == "cvxpy" and not is_matched
    free = solve_by_cvxpy(problem) if by_cvxpy else solve_fast(problem, is_matched)
    solution = solve_sendable(problem, settings, free, is_matched) if settings.is_limited else free
    return _labelled(problem, solution, max(free.history[-1] - solution.history[-1], 0))


@keywords_listed
def compare(
    range_psd: Any,
    azimuth_psd: Any,
    *,
    system: SystemSource = None,
    clutter_psd: PsdPair = None,
    noise_psd: PsdPair = None,
    snr_db: float | None = None,
    echo_snr_db: float | None = None,
    scr_db: float = 0.0,
    similarity: Any = None,
    relative_similarity: Any = None,
    solver: str = "fast",
    max_papr_db: float | None = None,
    max_leakage: float | None = None,
) -> xr.Dataset:
    """Give the five systems of Zhang et al. along ``system``, each with its ``point_response``.

    ``joint`` is the result of ``design``. ``weighted`` keeps the classic azimuth filter, and
    ``suboptimal`` also keeps a matched range filter. Zhang et al. do not define these two, so the
    definitions are ours. ``classic`` sends a linear chirp, and ``nlfm`` a nonlinear one.

    Parameters
    ----------
    range_psd
        The target's power spectrum in range, in order of rising frequency and at any scale. It must
        have one bin for each of the system's samples.
    azimuth_psd
        The target's power spectrum in azimuth, with the frequency counted from the Doppler
        centroid.
    system
        A ``System``, a dict or a YAML file.
    clutter_psd
        The clutter's power spectra in range and in azimuth, as a pair. By default they are flat.
    noise_psd
        The power spectra of the noise, in the same form.
    snr_db
        The ratio of the target's power to that of the noise, in dB. The default is 0. As in Zhang
        et al., the pulse's energy is spread over all range bins, so the same value describes a
        weaker radar if there are more bins.
    echo_snr_db
        The SNR of the raw samples for a white target, in dB. It can take the place of ``snr_db``,
        and means the same at any number of bins.
    scr_db
        The target's power over that of the clutter, in dB.
    similarity
        The largest squared distances from the classic spectra, as for ``design``.
    relative_similarity
        The same distances as shares of each classic spectrum's energy, in place of ``similarity``.
    solver
        ``fast`` or ``cvxpy``.
    max_papr_db
        The limit on the waveform's peak power over the pulse's mean, in dB. 0 gives constant
        modulus.
    max_leakage
        The limit on the share of the energy outside the pulse. With ``max_papr_db`` it defaults to
        0.
    """
    radar = system_of(system)
    settings = design_options(locals(), radar)
    problem = pose(radar, (range_psd, azimuth_psd), clutter_psd, noise_psd, settings)
    in_range = replace(problem, similarity=(*problem.similarity[:2], 0.0))

    def matched(x: np.ndarray) -> xr.Dataset:
        spectra = x, x.conj(), problem.band
        return _labelled(problem, Solution(*spectra, [problem.correlation(*spectra)]), 0)

    systems = {
        "joint": designed(problem, settings),
        "weighted": designed(in_range, settings),
        "suboptimal": designed(in_range, settings, is_matched=True),
        "classic": matched(problem.reference),
        "nlfm": matched(to_spectrum(nonlinear_chirp(problem.system), problem.reference.size)),
    }
    histories = ["iteration", "step", "subproblem"]
    parts = [
        found.drop_dims(histories, errors="ignore").assign(point_response(found))
        for found in systems.values()
    ]
    return xr.concat(parts, "system", data_vars="all").assign_coords(system=list(systems))


@keywords_listed
def score(
    design: xr.Dataset,
    range_psd: Any,
    azimuth_psd: Any,
    *,
    clutter_psd: PsdPair = None,
    noise_psd: PsdPair = None,
    snr_db: float | None = None,
    echo_snr_db: float | None = None,
    scr_db: float = 0.0,
) -> xr.DataArray:
    """Give the correlation that a design reaches with another target, clutter or noise.

    The arguments and their defaults are those of ``design``. To change only the target, you must
    therefore repeat the design's ``snr_db`` and ``scr_db``.

    Parameters
    ----------
    design
        One design or several, from ``design``, ``compare`` or a study.
    range_psd
        The target's power spectrum in range, in order of rising frequency and at any scale. It must
        have one bin for each of the system's samples.
    azimuth_psd
        The target's power spectrum in azimuth, with the frequency counted from the Doppler
        centroid.
    clutter_psd
        The clutter's power spectra in range and in azimuth, as a pair. By default they are flat.
    noise_psd
        The power spectra of the noise, in the same form.
    snr_db
        The ratio of the target's power to that of the noise, in dB. The default is 0. As in Zhang
        et al., the pulse's energy is spread over all range bins, so the same value describes a
        weaker radar if there are more bins.
    echo_snr_db
        The SNR of the raw samples for a white target, in dB. It can take the place of ``snr_db``,
        and means the same at any number of bins.
    scr_db
        The target's power over that of the clutter, in dB.
    """
    radar = system_of(None, design)
    problem = pose(
        radar, (range_psd, azimuth_psd), clutter_psd, noise_psd, design_options(locals(), radar)
    )
    names = ("waveform_spectrum", "range_filter", "azimuth_filter")
    check_design(design)
    return xr.apply_ufunc(
        lambda *spectra: problem.correlation(*spectra) if np.isfinite(spectra[0]).all() else np.nan,
        *(design[name] for name in names),
        input_core_dims=[[_RANGE], [_RANGE], [_AZIMUTH]],
        vectorize=True,
        keep_attrs=False,
    ).rename("correlation")


def _labelled(problem: Problem, solution: Solution, cost: float) -> xr.Dataset:
    system, correlation = problem.system, solution.history[-1]
    waveform = to_samples(solution.waveform)
    power = np.abs(waveform) ** 2
    values = {
        "waveform_spectrum": solution.waveform,
        "range_filter": solution.range_filter,
        "azimuth_filter": solution.azimuth_filter,
        "reference_spectrum": problem.reference,
        "reference_azimuth_filter": problem.band,
        "waveform": waveform,
        "correlation": correlation,
        "mutual_information": -np.log(max(1 - correlation, 1e-16)),
        "history": solution.history,
        "papr_db": 10 * np.log10(power.max()),
        "leakage": power[system.pulse_samples :].sum() / system.pulse_samples,
        "correlation_cost": float(cost),
    }
    blank = _blank(system, len(solution.history))
    found = blank.copy(data={name: np.asarray(value) for name, value in values.items()})
    if not solution.steps:
        return found
    traces = np.full((3, max(map(len, solution.steps)), 2), np.nan)
    for row, trace in zip(traces, solution.steps, strict=True):
        row[: len(trace)] = trace
    return found.assign(
        step_objective=(("subproblem", "step"), traces[..., 0]),
        step_surrogate=(("subproblem", "step"), traces[..., 1]),
        subproblem=["waveform", "range_filter", "azimuth_filter"],
    )


@lru_cache(maxsize=256)
def _blank(system: System, iterations: int) -> xr.Dataset:
    """A design's labels. To build them takes about as long as to solve it."""
    axes = {
        _RANGE: (frequencies(system.range_samples) * system.sampling_rate, "Hz"),
        _AZIMUTH: (frequencies(system.azimuth_samples) * system.prf, "Hz"),
        "fast_time": (np.arange(system.range_samples) / system.sampling_rate, "s"),
    }
    sizes = {dim: values.size for dim, (values, _) in axes.items()} | {"iteration": iterations}
    variables = {
        name: (dims, np.broadcast_to(np.nan, [sizes[dim] for dim in dims]), {"units": units})
        for name, (dims, units) in _VARIABLES.items()
    }
    coords = {dim: (dim, values, {"units": units}) for dim, (values, units) in axes.items()}
    return xr.Dataset(variables, coords, {SYSTEM: system.model_dump_json()})
