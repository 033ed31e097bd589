"""The step ``rain_rate``: Z = a R^b, from the corrected reflectivity if the product has one."""

import xarray as xr
from pydantic import BaseModel, PositiveFloat

import radarflow as rf


class RainOptions(BaseModel):
    """The defaults are Marshall and Palmer's."""

    a: PositiveFloat = 200.0
    b: PositiveFloat = 1.6


def add_rain_rate(fields: xr.Dataset, options: RainOptions) -> xr.Dataset:
    if "DBZH" not in fields:
        raise rf.DataError("rain_rate needs DBZH; give the cube a calibration")
    dbz = fields.get("DBZH_corrected", fields["DBZH"])
    rate = (10 ** (dbz / 10) / options.a) ** (1 / options.b)
    # A gate without echo is dry. Any other without a reflectivity stays unknown.
    flags = fields["quality_flag"]
    is_dry = (flags & rf.QualityFlag.NO_SIGNAL > 0) & (flags & rf.QualityFlag.INVALID_INPUT == 0)
    rate = rate.where(~is_dry, 0).astype("float32")
    rate.attrs = {"long_name": "rain rate", "standard_name": "rainfall_rate", "units": "mm h-1"}
    return fields.assign(RATE=rate)


RAIN_RATE = rf.Step("rain_rate", RainOptions, add_rain_rate)
