"""``dataset.radarflow``: the steps as methods, so that they chain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import radarflow as rf

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class RadarflowAccessor:
    """Each method calls the function of the same name, with this Dataset as its first argument."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fmcw_range(self, **options: Any) -> xr.Dataset:
        return rf.fmcw_range(self._dataset, **options)

    def compress_pulses(self, **options: Any) -> xr.Dataset:
        return rf.compress_pulses(self._dataset, **options)

    def calibrate_array(self) -> xr.DataArray:
        return rf.calibrate_array(self._dataset)

    def beamform(self, elevations: Any, **options: Any) -> xr.Dataset:
        return rf.beamform(self._dataset, elevations, **options)

    def estimate_moments(self, **options: Any) -> xr.Dataset:
        return rf.estimate_moments(self._dataset, **options)

    def deconvolve(self, **options: Any) -> xr.Dataset:
        """Calls ``rf.deconvolution.sharpen_product``."""
        return rf.deconvolution.sharpen_product(self._dataset, **options)

    def dealias(self, **options: Any) -> xr.Dataset:
        return rf.dealias(self._dataset, **options)

    def estimate_kdp(self, **options: Any) -> xr.Dataset:
        return rf.estimate_kdp(self._dataset, **options)

    def correct_attenuation(self, **options: Any) -> xr.Dataset:
        return rf.correct_attenuation(self._dataset, **options)

    def doppler_spectra(self, **options: Any) -> xr.Dataset:
        return rf.doppler_spectra(self._dataset, **options)

    def apply_recipe(self, recipe: Any = None) -> xr.Dataset:
        return rf.pipeline.apply_recipe(self._dataset, recipe)

    def at(
        self, *, latitude: float, longitude: float, elevation: float | None = None
    ) -> xr.Dataset:
        """The gate over a place, in degrees: for an archive, its series through time.

        The sweep is the one nearest ``elevation``, by default the lowest. The coordinates
        ``gate_distance`` and ``gate_altitude`` say how far off and how high the gate is, in m.
        """
        return rf.pipeline.gate_over(self._dataset, latitude, longitude, elevation)

    def write_cube(self, url: Any, **options: Any) -> None:
        rf.write_cube(self._dataset, url, **options)

    def ppi(self, field: str | None = None, **options: Any) -> Axes:
        return rf.plot.ppi(self._dataset, field, **options)

    def rhi(self, field: str | None = None, **options: Any) -> Axes:
        return rf.plot.rhi(self._dataset, field, **options)

    def time_height(self, field: str | None = None, **options: Any) -> Axes:
        return rf.plot.time_height(self._dataset, field, **options)


def register(xarray: Any) -> None:
    xarray.register_dataset_accessor("radarflow")(RadarflowAccessor)
