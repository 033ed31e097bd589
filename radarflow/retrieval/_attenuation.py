"""``correct_attenuation``: Py-ART's correction in proportion to the differential phase."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.constants import speed_of_light

from radarflow._antenna.beam import ground_and_height
from radarflow._settings import Settings, keywords_of
from radarflow._warnings import warn
from radarflow.cube import SWEEP, Step, in_memory, variable_or
from radarflow.retrieval._libraries import library_of, pyart_sweep
from radarflow.retrieval._sweeps import Geometry, LackingError, learn_rays, map_sweeps

# By band: its GHz, and the dB of DBZH and of ZDR that rain takes for a degree. They are Py-ART's.
_BANDS = {"S": ((2, 4), 0.04, 0.004), "C": ((4, 8), 0.08, 0.03), "X": ((8, 12), 0.28, 0.04)}


class AttenuationOptions(Settings):
    """How much rain attenuates, and how high it reaches."""

    freezing_level: float | None = Field(default=None, ge=-500, le=20_000)
    """Metres above sea level, past which no further loss is counted."""
    alpha: float | None = Field(default=None, ge=0, le=5)
    """Two-way loss of DBZH, in dB for a degree of PHIDP. By default it is the band's."""
    beta: float | None = Field(default=None, ge=0, le=5)
    """The same for ZDR."""


@keywords_of(AttenuationOptions)
def correct_attenuation(
    fields: xr.Dataset,
    *,
    freezing_level: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
) -> xr.Dataset:
    """Add ``PIA``, ``DBZH_corrected`` and ``ZDR_corrected``, for the loss in rain.

    The method is Py-ART's ``calculate_attenuation_philinear``. It needs the extra ``retrieval``.

    Parameters
    ----------
    fields
        A product from ``estimate_kdp`` that has ``DBZH``. It stays lazy if it is lazy.
    freezing_level
        The height of the freezing level, in m above sea level. Gates above it add no attenuation.
        By default the whole ray counts as rain.
    alpha
        The two-way loss of ``DBZH``, in dB for a degree of PHIDP. The default is that of the
        product's band: S, C or X.
    beta
        The two-way loss of ``ZDR``, in dB for a degree of PHIDP.

    References
    ----------
    Helmus and Collis (2016), "The Python ARM Radar Toolkit (Py-ART)", doi:10.5334/jors.119.

    Examples
    --------
    >>> import numpy as np, radarflow as rf, xarray as xr
    >>> ray = xr.Dataset({"wavelength": 0.053}, {"range": 250.0 * np.arange(201)})
    >>> ray = ray.assign(PHIDP=ray.range / 500, DBZH=45 - 0.08 * ray.range / 500)
    >>> round(float(rf.correct_attenuation(rf.estimate_kdp(ray)).DBZH_corrected[-1]))
    45
    """
    return ATTENUATION.apply(fields, AttenuationOptions.of_call(locals()))


def _learn(fields: xr.Dataset, options: AttenuationOptions) -> dict[str, Any]:
    library_of("attenuation")
    cures = {
        "DBZH": "give the cube a calibration, dbz_offset or noise_dbz",
        "PHIDP": "leave this step out for data that do not have both H and V",
        "PHIDP_filtered": "run estimate_kdp first, or add 'kdp: {}' to the recipe",
    }
    if None in (options.alpha, options.beta):
        cures["wavelength"] = "give both alpha and beta"
    learned = learn_rays(fields, "attenuation", cures)
    if options.freezing_level is not None:
        if not {"elevation", "ray_elevation"} & fields.variables.keys():
            raise LackingError("freezing_level needs the rays' elevation; give the cube one")
        if "altitude" not in fields.variables:
            warn(
                "the product has no altitude, so freezing_level counts from the antenna",
                stacklevel=5,
            )
    return learned | _coefficients(fields, options)


def _coefficients(fields: xr.Dataset, options: AttenuationOptions) -> dict[str, float]:
    given = options.model_dump(include={"alpha", "beta"}, exclude_none=True)
    if len(given) == 2:
        return given
    gigahertz = speed_of_light / in_memory(fields.variables["wavelength"]) / 1e9
    least, most = np.nanmin(gigahertz), np.nanmax(gigahertz)
    for (low, high), alpha, beta in _BANDS.values():
        if low <= least and most < high:
            return {"alpha": alpha, "beta": beta} | given
    raise LackingError(
        f"attenuation knows the bands {', '.join(_BANDS)}, one at a time, and the product has "
        f"{most if most >= 12 else least:.3g} GHz; give both alpha and beta"
    )


def _run(
    fields: xr.Dataset, options: AttenuationOptions, along: str | None, alpha: float, beta: float
) -> xr.Dataset:
    inputs = {
        "dbz": fields.variables["DBZH"],
        "zdr": variable_or(fields, "ZDR", np.nan),
        "measured": fields.variables["PHIDP"],
        "phase": fields.variables["PHIDP_filtered"],
        "altitude": variable_or(fields, "altitude", 0.0),
    }
    level = np.inf if options.freezing_level is None else options.freezing_level
    method = partial(_of_sweep, level=level, alpha=alpha, beta=beta)
    names = ["PIA", "DBZH_corrected", "ZDR_corrected"]
    result = map_sweeps(method, fields, along, inputs, names)
    result["PIA"].attrs |= {"alpha": alpha, "beta": beta}
    return result if "ZDR" in fields else result.drop_vars("ZDR_corrected")


def _of_sweep(
    sweep: Geometry,
    dbz: np.ndarray,
    zdr: np.ndarray,
    measured: np.ndarray,
    phase: np.ndarray,
    altitude: np.ndarray,
    level: float,
    alpha: float,
    beta: float,
) -> dict[str, Any]:
    if np.isnan(measured).all() or sweep.ranges.size < 2:
        # As in a sweep of one polarization: the loss is unknown, which is not none.
        return {}
    height = ground_and_height(np.nan_to_num(sweep.elevation)[:, None], sweep.ranges)[1]
    is_frozen = height + np.nan_to_num(altitude) > level
    pyart = library_of("attenuation")
    # Py-ART's fixed level takes a sweep's one elevation, which an RHI has not.
    fields = {"dbz": dbz, "zdr": zdr, "phase": phase, "over": np.where(is_frozen, 1.0, -1.0)}
    _, loss, corrected, _, _, corrected_zdr = pyart.correct.calculate_attenuation_philinear(
        pyart_sweep(pyart, fields),
        pia_coef=alpha,
        pida_coef=beta,
        refl_field="dbz",
        zdr_field="zdr",
        phidp_field="phase",
        iso0_field="over",
        temp_ref="height_over_iso0",
    )
    found = {"PIA": loss, "DBZH_corrected": corrected, "ZDR_corrected": corrected_zdr}
    return {name: np.ma.filled(field["data"], np.nan) for name, field in found.items()}


ATTENUATION = Step("attenuation", AttenuationOptions, _run, whole=(SWEEP,), learn=_learn)
