"""Design problems for the tests, the benchmark and the figures."""

import numpy as np

CYCLES = np.fft.fftshift(np.fft.fftfreq(256))


def bump(centre, width):
    return np.exp(-0.5 * ((CYCLES - centre) / width) ** 2)


TARGET = {
    "range_psd": bump(-0.2, 0.03) + 0.7 * bump(0.1, 0.05) + 0.01,
    "azimuth_psd": bump(0, 0.05) + 0.5 * bump(0.2, 0.03) + 0.01,
}
_ROUGH = np.random.default_rng(0).random((2, 256)) ** 4
PROBLEMS = {
    "reference": TARGET,
    "coloured": TARGET
    | {"clutter_psd": (bump(0.1, 0.05), bump(0, 0.2)), "noise_psd": (bump(-0.2, 0.1), None)},
    "weak": TARGET | {"snr_db": -20, "scr_db": 10},
    "strong": TARGET | {"snr_db": 30, "scr_db": 30},
    "rough": {"range_psd": _ROUGH[0], "azimuth_psd": _ROUGH[1], "similarity": (100, 200, 50)},
    "fixed range filter": TARGET | {"similarity": (np.inf, 0, np.inf), "snr_db": -10},
    "free range filter": TARGET | {"similarity": (6, np.inf, 6)},
    "range filter alone": TARGET | {"similarity": (0, 12, 0)},
}
