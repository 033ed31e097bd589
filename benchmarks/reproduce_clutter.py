"""Print the tables of the manual's page on ground clutter."""

from itertools import product

import numpy as np
from references.dish_scenes import CYCLE, dish_cube, errors_of, ground, jittered, rain, typical
from scipy.signal import get_window
from tables import header, row

import radarflow as rf

FILTERED = {"clutter": "regression"}


def notch_and_bridge(cube, reach=3):
    """The classical filter: a Blackman window, and a straight line across the bins round zero."""
    window = get_window("blackman", cube.sizes["pulse"])
    power = np.abs(np.fft.fft(cube.iq.sel(polarization="H").values * window)) ** 2 / (
        window @ window
    )
    bins = np.arange(-reach, reach + 1)
    share = (bins + reach + 1) / (2 * reach + 2)
    power[..., bins] = power[..., [-reach - 1]] * (1 - share) + power[..., [reach + 1]] * share
    lags = np.fft.ifft(power)
    signal, lag = (
        lags[..., 0].real - 1,
        lags[..., 1] * (window @ window) / (window[1:] @ window[:-1]),
    )
    width = np.sqrt(np.log(np.maximum(signal / np.abs(lag), 1)) / 2) / np.pi
    found = {"signal_power": signal, "VRADH": -np.angle(lag) / (2 * np.pi) * CYCLE}
    found["WRADH"] = width * CYCLE
    return cube[[]].assign({n: (("azimuth", "range"), values) for n, values in found.items()})


def accuracy():
    ways = {
        "A Blackman window, 7 bins bridged by a line, and pulse pair": notch_and_bridge,
        **{
            f"`{method}`, filtered": lambda cube, method=method: rf.estimate_moments(
                cube, method=method, **FILTERED
            )
            for method in ("pulse_pair", "pse", "auto")
        },
        "`auto`, on the same rain without clutter": None,
    }
    header("Method", "Power (dB)", "Velocity (m/s)", "Width (m/s)", "Gates kept (%)")
    for name, estimate in ways.items():
        found = []
        for seed, (velocity, width, ratio) in enumerate(product((0, 2, 6), (1, 3), (20, 40, 60))):
            echo = rain((4, 150), 64, 20, velocity, width, seed)
            if estimate is None:
                fields = rf.estimate_moments(dish_cube(echo, seed), method="auto")
            else:
                fields = estimate(dish_cube(echo + ground((4, 150), 64, 20 + ratio, seed), seed))
            errors = errors_of(fields, 20, velocity, width)
            sizes = [typical(errors[key]) for key in ("power", "VRADH", "WRADH")]
            found.append([*sizes, 100 * np.isfinite(errors["power"]).mean()])
        *sizes, kept = np.exp(np.log(found).mean(axis=0))
        row(name, *(f"{size:.2f}" for size in sizes), f"{kept:.0f}")


def phase_noise():
    header(
        "Phase noise (degrees)",
        "Shared by the gates",
        "Clutter over rain (dB)",
        "Pulses",
        "Found (degrees)",
        "Rain kept (%)",
        "Wrong (%)",
    )
    for degrees, is_shared, ratio, pulses in [
        (0.1, True, 60, 64),
        (1, True, 40, 64),
        (1, True, 60, 64),
        (1, True, 60, 32),
        (1, True, 60, 16),
        (0.1, False, 60, 64),
    ]:
        echo = rain((16, 120), pulses, 20, 8, 2) + ground((16, 120), pulses, 20 + ratio)
        cube = dish_cube(jittered(echo, degrees, is_shared))
        fields = rf.estimate_moments(cube, method="auto", **FILTERED)
        errors = errors_of(fields, 20, 8, 2)
        wrong = np.fmax(np.abs(errors["VRADH"]), np.abs(errors["WRADH"])) > 4
        shares = np.isfinite(errors["VRADH"]).mean(), wrong.mean()
        found = f"{float(fields.phase_noise.median()):.2f}"
        sharing = "Yes" if is_shared else "No"
        row(degrees, sharing, ratio, pulses, found, *(f"{100 * share:.1f}" for share in shares))


if __name__ == "__main__":
    accuracy()
    phase_noise()
