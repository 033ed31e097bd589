"""Files that LROSE and RadarKit wrote, against their own moments, or else the simulated truth."""

import warnings

import numpy as np
import pytest
from builders import folded

import radarflow as rf

SIMULTANEOUS = [
    "sim.rvp",
    "sim_rhi.rvp",
    "sim_saturation8.rvp",
    "from_rvp_sim.iwrf",
    "from_rvp_sim_si16.iwrf",
    "from_rvp_saturation8.iwrf",
    "sim_dbm_phase.iwrf",
    "sim_fl32.iwrf",
    "sim_radar_constant.iwrf",
    "sim_rhi.iwrf",
    "sim_si16.iwrf",
    "sim_si32.iwrf",
    "sim_sigmet.iwrf",
    "sim_sparse_headers.iwrf",
    "sim_switched.iwrf",
]
ALTERNATING = [
    "alt_co_cross.iwrf",
    "alt_co_cross.rvp",
    "alt_co_cross_noises.iwrf",
    "alt_co_only.iwrf",
    "alt_co_only.rvp",
    "alt_fixed.iwrf",
    "alt_fixed.rvp",
    "alt_rhi.iwrf",
    "from_rvp_alt_co_cross.iwrf",
]
ONE_SENT = ["single_h.iwrf", "single_h.rvp", "single_v.iwrf", "h_only_ldr.iwrf", "v_only_ldr.iwrf"]
STAGGERED = [
    "stagger_even_gates.iwrf",
    "stagger_no_next.iwrf",
    "stagger_sim.iwrf",
    "stagger_sim.rvp",
    "stagger_single.iwrf",
    "from_rvp_stagger.iwrf",
]
CODED = ["sz.rvp", "from_rvp_sz.iwrf", "magnetron.iwrf"]
PLAIN = [
    "gap.rkc",
    "gap_climb.rkc",
    "impulse_raw.rkr",
    "lfm.rkc",
    "lfm_far_raw.rkr",
    "lfm_raw.rkr",
    "prefcal.rkc",
    "rhi.rkc",
    "tfm_cal.rkc",
    "tfm_cal_raw.rkr",
    "tone.rkc",
    "tone_raw.rkr",
    "v31_lfm.rkc",
    "v5_lfm.rkc",
    "v6_lfm.rkc",
    "v6_lfm_raw.rkr",
    "v7_lfm.rkc",
    "v7_lfm_raw.rkr",
]
HOPPING = ["hop.rkc", "hop_raw.rkr", "chirphop_raw.rkr"]
SCANS = ["fast.rkc", "sim_ppi.rkr", "sim_rhi.rkr"]
RAIN = slice(10, 50)


def read(path, used=None, **layout):
    """The fields as (ray, gate), of so many pulses of each ray; the cube; and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        cube = rf.open_cube(path, layout=layout or None).load()
    cut = cube.isel(pulse=slice(used)).assign(pulse_count=used) if used else cube
    fields = rf.estimate_moments(cut, method="pulse_pair").squeeze()
    return fields, cube, [str(w.message) for w in caught if w.category is UserWarning]


@pytest.fixture
def lrose(data):
    def run(name, used=None, peer=None):
        fields, cube, warned = read(data / "lrose" / name, used)
        theirs = dict(np.load(data / "lrose" / f"{peer or name}.npz"))
        assert len(warned) == (name == "alt_co_cross.rvp")
        rays = fields.isel({"elevation" if "rhi" in name else "azimuth": slice(1, 5)})
        assert cube.time.size == 6
        assert abs(folded(rays.ray_azimuth - theirs["azimuth"], 180)).max() < 0.02
        np.testing.assert_allclose(rays.ray_elevation, theirs["elevation"], atol=0.02)
        np.testing.assert_allclose(fields.range[:60], theirs["range"][:60], rtol=1e-6)
        return rays, {key: value[:, RAIN] for key, value in theirs.items() if value.ndim == 2}

    return run


def rain(field):
    return field.values[:, RAIN]


def close(ours, theirs, worst, bias):
    """Gate by gate, and on average."""
    errors = ours - theirs
    assert np.abs(errors).max() <= worst
    assert abs(errors.mean()) <= bias


def to_rounding(ours, theirs, *names):
    theirs = theirs | {"DBZH": theirs["DBZ"], "PHIDP": theirs.get("PHIDP", 0) + 160}
    for name in names:
        errors = folded(rain(ours[name]) - theirs[name], 180)
        if name == "LDRH":
            # We censor a cross-polar echo that the noise could explain, and LROSE does not.
            assert np.isfinite(errors).mean() > 0.75
            errors = errors[np.isfinite(errors)]
        close(errors, 0, 2e-3, 1e-3)


def true_dbz(name):
    converted = name.endswith(".rvp") or name.startswith("from_rvp")
    return -15 + 20 * np.log10(1.5 + 0.15 * np.arange(60)[RAIN]) + (0 if converted else 1.25)


def mean_db(decibels):
    return 10 * np.log10(np.nanmean(10 ** (decibels / 10)))


def test_every_file_has_a_test(data):
    names = {path.name for path in (data / "lrose").iterdir() if path.suffix != ".npz"}
    assert names == {*SIMULTANEOUS, *ALTERNATING, *ONE_SENT, *STAGGERED, *CODED}
    names = {path.stem for path in (data / "radarkit").glob("*.gz")}
    assert names == {*PLAIN, *HOPPING, *SCANS, "stagger.rkc"}


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULTANEOUS)
def test_lrose_with_h_and_v_together(name, lrose):
    # LROSE reads the converted file 2 dB low, and the original right.
    peer = "sim_saturation8.rvp" if "from_rvp_sat" in name else None
    ours, theirs = lrose(name, peer=peer)
    close(rain(ours.VRADH), theirs["VEL_H_ONLY"], 0.1, 0.005)
    assert np.median(rain(ours.WRADH)) == pytest.approx(2, abs=0.2)
    # With two channels it leaves the last pulse out of its powers.
    to_rounding(*lrose(name, 63, peer), "DBZH", "ZDR", "PHIDP", "RHOHV")


@pytest.mark.parametrize("name", ALTERNATING)
def test_lrose_with_h_and_v_in_turn(name, lrose):
    ours, theirs = lrose(name)
    close(rain(ours.VRADH), theirs["VEL"], 0.2, 0.01)
    close(folded(rain(ours.PHIDP) - theirs["PHIDP"] - 70, 180), 0, 0.9, 0.05)
    close(rain(ours.RHOHV), theirs["RHOHV"], 0.04, 0.002)
    if "fixed" in name or "from_rvp" in name:
        # LROSE exchanges these cross-polar channels, or has no noise level for them.
        assert np.median(rain(ours.LDRH)) == pytest.approx(-20, abs=0.4)
    has_ldr = not any(word in name for word in ("fixed", "from_rvp", "co_only"))
    to_rounding(*lrose(name, 62), "DBZH", "ZDR", *["LDRH"] * has_ldr)


@pytest.mark.parametrize("name", ONE_SENT)
def test_lrose_with_one_polarization_sent(name, lrose):
    ours, theirs = lrose(name)
    close(rain(ours.VRADH), theirs["VEL"], 1e-3, 1e-3)
    if name.startswith("single"):
        to_rounding(ours, theirs, "DBZH")
        # Its first ray has no width.
        close(rain(ours.WRADH)[1:], theirs["WIDTH"][1:], 1e-2, 1e-3)
    else:
        theirs["LDRH"] = theirs[f"LDR{name[0].upper()}"]
        to_rounding(lrose(name, 63)[0], theirs, "DBZH", "LDRH")


@pytest.mark.parametrize("name", STAGGERED)
def test_lrose_staggered(name, lrose):
    ours, theirs = lrose(name)
    close(rain(ours.VRADH), 35, 2.5, 0.15)
    assert np.median(rain(ours.WRADH)) == pytest.approx(2, abs=0.25)
    assert mean_db(rain(ours.DBZH) - true_dbz(name)) == pytest.approx(0, abs=0.4)
    if "single" not in name:
        ours = lrose(name, 62)[0]
        to_rounding(ours, theirs, "PHIDP", "RHOHV")
        # It takes its powers from the two sets of pulses apart.
        close(rain(ours.DBZH), theirs["DBZ"], 0.25, 0.05)
        close(rain(ours.ZDR), theirs["ZDR"], 0.2, 0.02)


@pytest.mark.parametrize("name", CODED)
def test_lrose_with_a_second_trip(name, lrose):
    ours, theirs = lrose(name, peer="sz.rvp" if "sz" in name else None)
    close(rain(ours.VRADH), theirs["VEL"], 1.5, 0.15)
    # For SZ it tapers the dwell, so only the mean power is the same.
    assert mean_db(rain(ours.DBZH)) == pytest.approx(mean_db(theirs["DBZ"]), abs=0.3)
    assert mean_db(rain(ours.SNRH)) == pytest.approx(40, abs=0.5)
    if "sz" not in name:
        close(rain(ours.DBZH), theirs["DBZ"], 0.4, 0.03)
    else:
        assert (abs(ours.VRADH.sel(range=slice(151_496, 157_396)) + 15) < 3).mean() > 0.9


@pytest.fixture
def radarkit(data):
    def run(name, **layout):
        fields, cube, warned = read(data / "radarkit" / f"{name}.gz", **layout)
        theirs = dict(np.load(data / "radarkit" / f"{name[:-4]}.npz"))
        gates = fields.sizes["range"]
        np.testing.assert_allclose(fields.range, theirs["range"][:gates], rtol=1e-5)
        assert not [text for text in warned if "noise" in text or "PRT" in text] or "stag" in name
        return fields, {k: v[:, :gates] if v.ndim == 2 else v for k, v in theirs.items()}, cube

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", PLAIN)
def test_radarkit_to_rounding(name, radarkit):
    ours, theirs, cube = radarkit(name)
    assert cube.fixed_angle.values.tolist() == [122 if "rhi" in name else 2]
    is_echo = np.isfinite(theirs["DBZH"])
    if "tfm" in name:
        # RadarKit leaves these uncalibrated, and changes its PHIDP correction a gate late.
        is_echo[:, :10] = False
        theirs["PHIDP"][:, [10, 13]] = np.nan
    assert is_echo.sum() > 60
    for field, worst in (("DBZH", 2e-3), ("VRADH", 1e-3), ("ZDR", 2e-3), ("PHIDP", 0.02)):
        is_known = is_echo & np.isfinite(theirs[field])
        close(ours[field].values[is_known], theirs[field][is_known], worst, worst)
    for field in ("WRADH", "RHOHV"):
        assert np.nanpercentile(abs(ours[field].values - theirs[field])[is_echo], 90) < 1e-3


def in_rain(field):
    gates = field.shape[1]
    return np.asarray(field)[:, gates * 3 // 8 + 6 : gates * 3 // 4 - 2]


def test_radarkits_stagger_which_it_misreads_itself(radarkit):
    ours, theirs, _ = radarkit("stagger.rkc")
    close(in_rain(ours.VRADH), 5, 1.3, 0.1)
    assert np.median(in_rain(ours.WRADH)) == pytest.approx(1, abs=0.15)
    for field, worst in (("DBZH", 2e-3), ("ZDR", 2e-3), ("PHIDP", 0.02)):
        close(in_rain(ours[field]), in_rain(theirs[field]), worst, worst)


@pytest.mark.parametrize("name", HOPPING)
def test_radarkits_frequency_hopping(name, radarkit):
    ours, theirs, cube = radarkit(name)
    close(in_rain(ours.VRADH), in_rain(theirs["VRADH"]), 1e-3, 1e-3)
    assert np.median(in_rain(ours.WRADH)) == pytest.approx(1, abs=0.15)
    # RadarKit takes its powers from the first pulse of each pair alone.
    firsts = cube.assign(iq=cube.iq.isel(pulse=[0, 0]))
    ours = rf.estimate_moments(firsts, method="pulse_pair", screen=False).squeeze()
    for field, worst in (("DBZH", 2e-3), ("ZDR", 2e-3), ("PHIDP", 0.02)):
        close(in_rain(ours[field]), in_rain(theirs[field]), worst, worst)


@pytest.mark.parametrize("name", SCANS)
def test_radarkits_rays_between_whole_degrees(name, radarkit):
    ours, theirs, cube = radarkit(name, angle_step=1, first_angle=0.5)
    axis = "elevation" if "rhi" in name else "azimuth"
    assert cube.fixed_angle.values.tolist() == [60 if "rhi" in name else 2]
    assert ours.sizes[axis] == {"fast": 12, "sim_ppi": 360, "sim_rhi": 30}[name[:-4]]
    start, end = theirs[f"start_{axis}"], theirs[f"end_{axis}"]
    is_whole = abs(abs(folded(end - start, 180)) - 1) < 0.15
    is_whole &= (theirs["marker"] % 8 > 0) & (theirs["pulses"] < 100)
    middles = np.floor((start + folded(end - start, 180) / 2) % 360)[is_whole] + 0.5
    assert middles.size > 0.8 * ours.sizes[axis]
    ours = ours.sel({axis: middles})
    is_echo = np.isfinite(theirs["DBZH"][is_whole]) & (ours.SNRH.values > 10)
    assert is_echo.sum() > 100
    # RadarKit's rays also have the first pulse of the next: 21 for our 20, in the fastest scan.
    for field, limit in (("DBZH", 0.2), ("VRADH", 0.05), ("ZDR", 0.05), ("PHIDP", 0.3)):
        assert np.nanmedian(abs(ours[field].values - theirs[field][is_whole])[is_echo]) < limit


def test_hopping_rays_on_fixed_angles_keep_their_pairs(data):
    cube = read(data / "radarkit/hop.rkc.gz", angle_step=0.5, pulses=45)[1]
    assert (cube.sizes["scan"], cube.sizes["pulse"]) == (22, 2)
    first, second = cube.iq.isel(range=slice(42, 70), polarization=0).transpose("pulse", ...).values
    assert abs(np.vdot(first, second)) > 0.85 * abs(np.vdot(first, first))
