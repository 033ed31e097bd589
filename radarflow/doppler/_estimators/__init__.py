"""The estimators, and the stage that runs them on a series."""

from radarflow.doppler._estimators.methods import ESTIMATORS as ESTIMATORS, Estimator as Estimator
from radarflow.doppler._estimators.records import (
    Dwells as Dwells,
    Estimates as Estimates,
    Moments as Moments,
)
from radarflow.doppler._estimators.stage import estimated as estimated
