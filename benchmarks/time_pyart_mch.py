"""Print the seconds that pyart_mch's pulse pair takes on a .npy file of (ray, gate, pulse)."""

import sys
from types import SimpleNamespace

import numpy as np
from pyart.retrieve.iq import compute_Doppler_velocity_iq, compute_Doppler_width_iq
from timing import best_times

iq = np.load(sys.argv[1])
rays, gates, pulses = iq.shape
# Only what the two functions read of a RadarSpectra.
radar = SimpleNamespace(
    nrays=rays,
    ngates=gates,
    npulses={"data": np.full(rays, pulses)},
    fields={"iq": {"data": np.ma.asarray(iq)}},
    instrument_parameters={"prt": {"data": np.full(rays, 4e-4)}, "frequency": {"data": [9.37e9]}},
)


def pulse_pair():
    compute_Doppler_velocity_iq(radar, signal_field="iq")
    compute_Doppler_width_iq(radar, signal_field="iq", noise_field="noise")


print(*best_times(pulse_pair))
