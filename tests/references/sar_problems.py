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


def airliners():
    """Five outlines of a body, swept wings and a tail."""
    mask = np.zeros((256, 256), bool)
    for centre in ((60, 55), (60, 195), (128, 125), (196, 55), (196, 195)):
        along, across = (np.indices(mask.shape).T - centre).T
        across = np.abs(across)
        mask |= (along / 42) ** 2 + (across / 5) ** 2 < 1
        mask |= (across < 36) & (np.abs(along - 6 + 0.45 * across) < 8 - 0.15 * across)
        mask |= (across < 13) & (np.abs(along + 33 + 0.4 * across) < 3)
    return mask
