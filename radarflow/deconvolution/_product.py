"""A recipe's ``deconvolve`` step: sharpen a product's power, and its reflectivity with it."""

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube._flags import QualityFlag
from radarflow.cube._variables import labelled
from radarflow.deconvolution._deconvolve import deconvolve
from radarflow.deconvolution._options import SharpenOptions


def sharpen_product(product: xr.Dataset, options: SharpenOptions) -> xr.Dataset:
    """The product with sharper ``signal_power`` and ``DBZH``; the old ones are kept."""
    rays = product.sizes.get("azimuth", 0)
    steps = (np.diff(product["azimuth"]) + 180) % 360 - 180 if rays > 2 else np.zeros(1)
    if rays < 3 or np.abs(np.abs(steps) * rays / 360 - 1).max() > 0.25:
        raise DataError("deconvolve needs a full circle of evenly spaced rays; remove that step")
    offsets = (np.arange(rays) - rays // 2) * 360 / rays
    pattern = 0.5 ** ((2 * offsets / options.beamwidth) ** 2)

    power = product["signal_power"]
    independent = 2 * np.sqrt(np.pi) * product["WRADH"] / (2 * product["nyquist_velocity"])
    samples = (product["pulse_count"] * independent.clip(max=1)).clip(min=1).fillna(1)
    sharp = deconvolve(power.fillna(0), pattern, kp=samples**-0.5, method=options.method)
    failed = power.notnull() & ~(sharp > 0)
    sharp = sharp.where(power.notnull() & ~failed, power)
    fields = {
        "signal_power": sharp,
        "signal_power_unsharpened": power,
        "quality_flag": product["quality_flag"] | failed * np.uint16(QualityFlag.NOT_SHARPENED),
    }
    if "DBZH" in product:
        fields["DBZH"] = product["DBZH"] + 10 * np.log10(sharp / power)
        fields["DBZH_unsharpened"] = product["DBZH"]
    return product.assign({name: labelled(name, field.variable) for name, field in fields.items()})
