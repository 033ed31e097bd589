"""Doppler moments: from beam cubes or spectra to weather fields."""

from radarflow.doppler._estimate import estimate_moments
from radarflow.doppler._fitted_spectrum import fitted_spectrum
from radarflow.doppler._options import MomentOptions as MomentOptions
from radarflow.doppler._steps import (
    MOMENTS as MOMENTS,
    NEIGHBOURS as NEIGHBOURS,
    SPECTRA as SPECTRA,
)
from radarflow.doppler._theory import ScanPlan, cramer_rao_bound, plan_scan, theoretical_error
from radarflow.doppler._to_spectra import SpectraOptions as SpectraOptions, doppler_spectra

__all__ = [
    "ScanPlan",
    "cramer_rao_bound",
    "doppler_spectra",
    "estimate_moments",
    "fitted_spectrum",
    "plan_scan",
    "theoretical_error",
]
