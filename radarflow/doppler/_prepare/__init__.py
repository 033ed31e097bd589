"""What is done to samples before anything is estimated."""

from radarflow.doppler._prepare.noise import with_noise as with_noise
from radarflow.doppler._prepare.phase_decoding import cohered as cohered
from radarflow.doppler._prepare.range_averaging import averaged_in_range as averaged_in_range
from radarflow.doppler._prepare.screening import screened as screened
