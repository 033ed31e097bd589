"""Noise and weather-like samples, from NumPy alone."""

import numpy as np


def white(*shape, seed=0):
    """Complex noise of unit power, from NumPy alone."""
    parts = np.random.default_rng(seed).standard_normal((*shape[:-1], 2 * shape[-1]))
    return parts.view(complex) / np.sqrt(2)


def gaussian_iq(gates, pulses, power, mean, width, noise=1.0, seed=0):
    """Weather-like (gate, pulse) samples that owe nothing to radarflow's simulator."""
    lags = np.arange(pulses)
    values, vectors = np.linalg.eigh(np.exp(-2 * (np.pi * width * (lags[:, None] - lags)) ** 2))
    signal = white(gates, pulses, seed=seed) @ (vectors * np.sqrt(values.clip(0))).T
    signal *= np.sqrt(power) * np.exp(2j * np.pi * mean * lags)
    return signal + np.sqrt(noise) * white(gates, pulses, seed=seed + 1000)
