"""Echo at any pulse times, from NumPy alone. A receding target retards the phase."""

import numpy as np
import xarray as xr

import radarflow as rf
from references.signals import white

WAVELENGTH, PRT = 0.1064, 1e-3
NYQUIST, TRIP = WAVELENGTH / (4 * PRT), 299_792_458 * PRT / 2


def echo(times, velocity, width, snr_db, seed=1):
    """(gate, pulse), with a gate for each velocity."""
    cycles = 2 / WAVELENGTH * np.subtract.outer(times, times)
    values, vectors = np.linalg.eigh(np.exp(-2 * (np.pi * width * cycles) ** 2))
    series = white(len(velocity), len(times), seed=seed) @ (vectors * np.sqrt(values.clip(0))).T
    turns = np.exp(-4j * np.pi / WAVELENGTH * np.outer(velocity, times))
    return series * turns * 10 ** (np.reshape(snr_db, (-1, 1)) / 20)


def staggered_times(ratio=1.5, pulses=48):
    return np.append(0, np.cumsum(np.resize([PRT, ratio * PRT], pulses - 1)))


def sz_phases(pulses=65):
    """In radians. The first is of the pulse before the dwell."""
    return np.cumsum(np.pi * np.arange(pulses) ** 2 / 8)


def two_trips(first, second, phases):
    """As received, from (gate, pulse) of each trip."""
    return first * np.exp(1j * phases[1:]) + second * np.exp(1j * phases[:-1])


def ray(iq, ranges=None, seed=99, **metadata):
    """A cube of (gate, pulse) or (gate, polarization, pulse), with unit noise added."""
    ranges = TRIP * (np.arange(len(iq)) + 0.5) / len(iq) if ranges is None else ranges
    coords = {"range": ranges} | ({"polarization": ["H", "V"]} if iq.ndim == 3 else {})
    samples = xr.DataArray(iq + white(*iq.shape, seed=seed), coords, (*coords, "pulse"))
    usual = {"wavelength": WAVELENGTH, "prt": PRT, "noise_power": 1}
    return rf.make_cube(samples, **(usual | metadata))


def errors(found, truth, nyquist):
    return (np.asarray(found) - truth + nyquist) % (2 * nyquist) - nyquist


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
