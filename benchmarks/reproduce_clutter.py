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
        "The classical notch filter and the pulse pair": notch_and_bridge,
        **{
            f"`{method}`, filtered": lambda cube, method=method: rf.estimate_moments(
                cube, method=method, **FILTERED
            )
            for method in ("pulse_pair", "pse", "auto")
        },
        "`auto`, on the same rain without clutter": None,
    }
    header(
        "Method", "Power error (dB)", "Velocity error (m/s)", "Width error (m/s)", "Gates kept (%)"
    )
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
        "True phase noise (degrees)",
        "Shared by the gates",
        "Clutter over rain (dB)",
        "Pulses",
        "Measured phase noise (degrees)",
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
        (0, True, 60, 16),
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


def scenes_to_detect(pulses, shape=(20, 400)):
    """Each scene's echo, and the gates of it that count. Its rain lies at zero velocity."""
    rng, gates, everywhere = np.random.default_rng(0), np.arange(shape[1]), np.ones(shape, bool)
    cells = 15 + 2 * abs(gates % 30 - 15)
    for width in (0.5, 1):
        yield f"Even rain, {width} m/s wide", rain(shape, pulses, 20, 0, width), everywhere
    for width in (0.5, 1):
        name = f"Cells of rain that rise by 2 dB a gate, {width} m/s wide"
        yield name, rain(shape, pulses, cells, 0, width), everywhere
    # The clutter's power is spread over the 10 dB below its stated level.
    for name, level, is_cluttered in (
        ("Lone gates of clutter, 5 to 15 dB over the rain", 35, rng.random(shape) < 0.05),
        ("Lone gates of clutter, 20 to 30 dB over the rain", 50, rng.random(shape) < 0.05),
        ("Patches of 10 gates, 20 to 30 dB over the rain", 50, everywhere & (gates % 80 < 10)),
        ("Clutter in every gate, 5 to 15 dB over the rain", 35, everywhere),
    ):
        clutter = ground(shape, pulses, level) * is_cluttered[..., None]
        yield name, rain(shape, pulses, 20, 0, 1) + clutter, is_cluttered


def detection():
    dwells, channels = (16, 32, 64), {"H": 1, "H and V": 2}
    header("Gates that are filtered (%)", *(f"{n} pulses, {c}" for n in dwells for c in channels))
    for scenes in zip(*map(scenes_to_detect, dwells), strict=True):
        shares = []
        for (_, echo, counts), count in product(scenes, channels.values()):
            fields = rf.estimate_moments(dish_cube(echo[:count]), method="pulse_pair", **FILTERED)
            is_filtered = fields.quality_flag.values & rf.QualityFlag.CLUTTER_FILTERED > 0
            shares.append(f"{100 * is_filtered[counts].mean():.0f}")
        row(scenes[0][0], *shares)


def wider_clutter():
    header("True width of the clutter (m/s)", "Gates whose power is over 10 dB too high (%)")
    level = 60 + np.random.default_rng(0).uniform(-10, 0, (8, 150))
    for width in (0.3, 0.4, 0.5, 0.6):
        echo = rain((8, 150), 64, 20, 8, 2) + rain((8, 150), 64, level, 0, width, seed=5)
        fields = rf.estimate_moments(dish_cube(echo), method="auto", **FILTERED)
        row(width, f"{100 * np.mean(errors_of(fields, 20, 8, 2)['power'] > 10):.0f}")


def coverage():
    """The share of filtered gates whose truth lies within 1.96 standard errors."""
    header(
        "Velocity of the rain (m/s)", "Its width (m/s)", "Velocity covered (%)", "Width covered (%)"
    )
    for velocity, width in product((2, 6, 15), (1, 3)):
        echo = rain((8, 150), 64, 20, velocity, width) + ground((8, 150), 64, 60)
        fields = rf.estimate_moments(dish_cube(echo), method="auto", **FILTERED)
        ratios = (
            abs(fields[name] - truth) / fields[f"{name}_error"]
            for name, truth in (("VRADH", velocity), ("WRADH", width))
        )
        row(velocity, width, *(f"{100 * (r < 1.96).sum() / r.count():.0f}" for r in ratios))


if __name__ == "__main__":
    accuracy()
    coverage()
    wider_clutter()
    detection()
    phase_noise()
