"""The three retrievals on a typhoon, beside the methods that were not chosen.

RADARFLOW_TEST_DATA names the folder of measured data. Times are the processor's.
"""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from bench_series import HalfRain, script
from references import typhoon
from references.series_files import rvp
from timing import best_times, report

import radarflow as rf
from radarflow.retrieval._libraries import library_of, pyart_sweep

pyart, wradlib = library_of("dealias"), library_of("kdp")


def radar_of(fields, *names):
    radar = pyart_sweep(pyart, {name: fields[name].values[0].astype(float) for name in names})
    radar.range["data"] = fields.range.values
    return radar


def compared(methods, score, what, unit):
    for name, method in methods.items():
        report(f"{name}: {what}", score(np.ma.filled(method(), np.nan)), unit=unit)
        report(f"{name}: time", *best_times(method, repeats=3, clock=time.process_time), unit="s")


def velocities(fields, agency):
    def missed(found):
        """Beside the fold that the whole sweep shares, which phase unwrapping leaves open."""
        errors = found - agency.VRADH.values[0]
        errors = errors[np.isfinite(errors)]
        return 100 * np.mean(np.abs(errors - np.median(errors)) > 20)

    radar = radar_of(fields, "VRADH")
    # The unwrapping never ends if it meets a NaN, even under the mask.
    np.nan_to_num(radar.fields["VRADH"]["data"].data, copy=False)
    given = {"vel_field": "VRADH", "nyquist_vel": 20.0}
    methods = {
        "`dealias`": lambda: rf.dealias(fields).VRADDH.values[0],
        "Py-ART's `dealias_unwrap_phase`": lambda: pyart.correct.dealias_unwrap_phase(
            radar, **given
        )["data"],
    }
    compared(methods, missed, "gates on a wrong fold", "%")


def slopes(fields, agency):
    """The libraries are given the phase unwrapped, and without the system's."""
    fields = fields.assign(PHIDP=(fields.PHIDP - 60) % 360 - 90)
    phase, radar = fields.PHIDP.values[0].astype(float), radar_of(fields, "PHIDP")
    methods = {
        "wradlib's `kdp_from_phidp` alone": lambda: wradlib.dp.kdp_from_phidp(
            phase, winlen=31, dr=0.25
        ),
        "wradlib's `phidp_kdp_vulpiani`": lambda: wradlib.dp.phidp_kdp_vulpiani(
            phase, 0.25, winlen=31, copy=True
        )[1],
        "Py-ART's `kdp_vulpiani`": lambda: pyart.retrieve.kdp_vulpiani(
            radar, psidp_field="PHIDP", band="C", windsize=30
        )[0]["data"],
    }
    ours = rf.estimate_kdp(fields).KDP.values[0]
    report(
        "`estimate_kdp`: share of the gates with PHIDP",
        np.isfinite(ours).sum() / np.isfinite(phase).sum(),
    )

    def error(found):
        return np.sqrt(np.nanmean((found - agency.KDP.values[0])[np.isfinite(ours)] ** 2))

    methods = {"`estimate_kdp`": lambda: rf.estimate_kdp(fields).KDP.values[0]} | methods
    compared(methods, error, "RMS error", "degrees/km")


def losses(agency):
    """The typhoon is weakened in proportion to its phase, or by a power of its reflectivity."""
    kdp = agency.KDP.fillna(0).clip(min=0)
    power = (10 ** (0.078 * agency.DBZH)).fillna(0)
    phase, by_power = (
        0.5 * rate.cumsum("range") for rate in (kdp, power * kdp.sum() / power.sum())
    )
    for law, loss in (("KDP", 0.08 * phase), ("Z^0.78", 0.08 * by_power)):
        weakened = agency.assign(DBZH=agency.DBZH - loss, PHIDP=phase)
        fields = rf.estimate_kdp(
            rf.estimate_moments(typhoon.as_iq(weakened), method="pulse_pair").compute()
        )
        radar = radar_of(fields.assign(over=0 * kdp - 1), "DBZH", "ZDR", "PHIDP_filtered", "over")
        given = {"refl_field": "DBZH", "zdr_field": "ZDR", "phidp_field": "PHIDP_filtered"}
        given |= {"iso0_field": "over", "temp_ref": "height_over_iso0"}
        given |= {"a_coef": 0.08, "beta": 0.64884, "c": 0.3, "d": 1.0804}
        methods = {
            f"Loss as {law}, `correct_attenuation`": lambda f=fields: rf.correct_attenuation(
                f
            ).PIA.values[0],
            f"Loss as {law}, Py-ART's ZPHI": lambda r=radar, g=given: (
                pyart.correct.calculate_attenuation_zphi(r, **g)[1]["data"]
            ),
        }
        truth = loss.values[0]
        report(f"Loss as {law}: RMS", np.sqrt(np.mean(truth**2)), unit="dB")
        compared(
            methods, lambda pia, t=truth: np.sqrt(np.nanmean((pia - t) ** 2)), "RMS error", "dB"
        )


def main(data, folder):
    agency = typhoon.agency_fields(data)
    fields = rf.estimate_moments(typhoon.as_iq(agency), method="pulse_pair").compute()
    (folder / "raw").write_bytes(rvp([HalfRain(start=0, rays=360, pulses=64, gates=1000)]))
    plain, ours = best_times(
        partial(script, folder / "raw", folder / "plain.npy"),
        lambda: rf.correct_attenuation(rf.estimate_kdp(rf.dealias(fields)), freezing_level=5000),
        clock=time.process_time,
    )
    report("The three steps", ours, unit="s")
    report("The three steps: against the script", ours / plain)
    velocities(fields, agency)
    slopes(fields, agency)
    losses(agency)


if __name__ == "__main__":
    if "RADARFLOW_TEST_DATA" not in os.environ:
        raise SystemExit("set RADARFLOW_TEST_DATA to the folder of measured data")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(os.environ["RADARFLOW_TEST_DATA"]), Path(scratch))
