"""Print the tables of the manual's page on weak echo."""

import numpy as np
from references.dish_scenes import dish_cube, errors_of, rain, typical
from tables import header, row

import radarflow as rf

NAMES = ("power", "VRADH", "WRADH", "ZDR", "PHIDP", "RHOHV")
HEADS = ("Power", "Velocity", "Width", "ZDR", "PHIDP", "RHOHV")


def detection():
    header(
        "Pulses",
        "Channels",
        "SNR needed by the power test (dB)",
        *(f"Gain at {w} m/s (dB)" for w in (2, 5, 20)),
    )
    snr = np.arange(-12.0, 6)
    for pulses in (16, 64):
        for channels in (1, 2):
            edges = []
            for width in (2, 5, 20):
                cube = dish_cube(rain((snr.size, 2000), pulses, snr[:, None], 7, width)[:channels])
                for way in ("power", "coherent"):
                    power = rf.estimate_moments(
                        cube, method="pulse_pair", detection=way
                    ).signal_power
                    share = np.maximum.accumulate(power.notnull().mean("range").values)
                    edges.append(np.interp(0.5, share, snr))
            gains = -np.diff(edges)[::2]
            row(pulses, ("H", "H and V")[channels - 1], *(f"{x:.1f}" for x in (edges[0], *gains)))


def both_channels():
    header("SNR (dB)", *HEADS)
    for snr in (0, 5, 10, 20):
        cube = dish_cube(rain((10, 1000), 64, snr, 8, 2))
        ours, plain = (
            errors_of(rf.estimate_moments(cube, censor=False, **way), snr, 8, 2)
            for way in ({"method": "auto"}, {"method": "pulse_pair", "lags": "hybrid"})
        )
        row(snr, *(f"{typical(ours[name]) / typical(plain[name]):.2f}" for name in NAMES))


def whitening():
    header("Gates in a pulse", "SNR (dB)", *HEADS)
    for fine, snr in ((5, 30), (5, 20), (5, 15), (5, 10), (5, 5), (1, 30)):
        slabs = rain((20, 599 + fine), 32, snr, 8, 2)
        cube = dish_cube(sum(slabs[:, :, n : n + 600] for n in range(fine)) / np.sqrt(fine))
        plain, white = (
            errors_of(
                rf.estimate_moments(cube, method="pulse_pair", range_average=5, whiten=whiten),
                *(snr, 8, 2),
            )
            for whiten in (False, True)
        )
        ratios = (np.sqrt(np.nanmean(white[n] ** 2) / np.nanmean(plain[n] ** 2)) for n in NAMES)
        row(fine, snr, *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    detection()
    both_channels()
    whitening()
