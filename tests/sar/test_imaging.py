import numpy as np
import pytest
import xarray as xr
from builders import ROOT, decibels
from references.plain_sar import point_echoes
from references.sar_problems import TARGET, airliners, bump
from scipy.io import loadmat

import radarflow as rf

FLAT = np.ones(256)
RADARSAT = ROOT / "examples" / "sar" / "radarsat1.yaml"


def correlation(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return abs(np.vdot(a, b)) ** 2 / np.vdot(a, a).real / np.vdot(b, b).real


def sharpness(image):
    power = abs(np.asarray(image)) ** 2
    return decibels(power.max() / power.sum())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"doppler_centroid": 500, "bandwidth": -1e8},
        {"frequency": 2e9, "doppler_centroid": -100},
    ],
)
@pytest.mark.parametrize("column", [40, 220])
def test_a_point_focuses_at_its_place_and_the_simulator_agrees(changes, column):
    system, shape = rf.sar.System(**changes), (1001, 400)
    scene = np.zeros(shape)
    scene[500, column] = 1
    simulated = rf.sar.simulate_echoes(scene, system=system)
    place = rf.sar.focus(simulated)[500, column]
    plain = point_echoes(system, float(place.range), float(place.azimuth), shape)
    assert correlation(plain, simulated) > 0.97
    image = abs(rf.sar.focus(plain, system=system).values)
    assert np.unravel_index(image.argmax(), shape) == (500, column)
    # A perfect focus holds the share of the sampled band that the chirp fills.
    assert sharpness(image) == pytest.approx(decibels(100 / 120), abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["joint", "weighted", "suboptimal", "classic", "nlfm"])
def test_images_correlate_with_their_targets_as_predicted(name):
    clutter_psd = bump(0.25, 0.1) + 0.1, FLAT
    design = rf.sar.compare(**TARGET, snr_db=3, scr_db=-2, clutter_psd=clutter_psd).sel(system=name)
    target = rf.sar.random_scene(**TARGET, seed=1)
    scene = target + 10**0.1 * rf.sar.random_scene(*clutter_psd, seed=2)
    image = rf.sar.focus(
        rf.sar.simulate_echoes(scene, design, noise_power=10**-0.3, seed=3), design
    )
    assert correlation(target, image) == pytest.approx(float(design.correlation), abs=0.015)


def test_a_design_serves_a_block_of_another_size():
    design = rf.sar.design(**TARGET, max_papr_db=0)
    cycles = [np.fft.fftshift(np.fft.fftfreq(n)) for n in (256, 384, 200)]
    psds = (
        np.interp(f, cycles[0], psd) for f, psd in zip(cycles[1:], TARGET.values(), strict=True)
    )
    target = rf.sar.random_scene(*psds)
    scene = target + rf.sar.random_scene(np.ones(384), np.ones(200), seed=1)
    image = rf.sar.focus(rf.sar.simulate_echoes(scene.T, design, noise_power=1), design)
    assert correlation(target, image) == pytest.approx(float(design.correlation), abs=0.02)


def test_the_sinc_antenna_shapes_the_doppler_spectrum():
    scene = np.zeros((1024, 128))
    scene[0, 0] = 1
    echoes = rf.sar.simulate_echoes(scene, system={"prf": 400}, antenna="sinc")
    power = (abs(np.fft.fft(echoes, axis=0)) ** 2).sum(axis=1)
    np.testing.assert_allclose(
        power / power[0], np.sinc(np.fft.fftfreq(1024, 1 / 400) / 150) ** 4, atol=0.02
    )


def test_the_joint_design_detects_an_extended_target_best():
    systems, mask = rf.sar.compare(**TARGET, snr_db=-5, scr_db=-5), airliners()
    scene = rf.sar.random_scene(**TARGET) * mask + 10**0.25 * rf.sar.random_scene(
        FLAT, FLAT, seed=1
    )
    found = []
    for name in ("joint", "weighted", "classic"):
        design = systems.sel(system=name)
        image = rf.sar.focus(rf.sar.simulate_echoes(scene, design, noise_power=10**0.5), design)
        found.append(float(rf.sar.detection_curve(image, mask).interp(false_alarm=0.1)))
    assert found == sorted(found, reverse=True)


def test_the_detection_curve_of_rayleigh_pixels_is_a_power_law():
    mask = np.arange(256)[:, None] < np.full(256, 128)
    curve = rf.sar.detection_curve(rf.sar.random_scene(FLAT, FLAT) * (1 + mask), mask)
    curve = curve.sel(false_alarm=slice(0.01, 1))
    np.testing.assert_allclose(curve, curve.false_alarm**0.25, atol=0.015)


@pytest.mark.slow
def test_recorded_echoes_focus_and_only_with_the_right_geometry(data, cli, tmp_path):
    path = data / "radarsat1" / "CDdata1.mat"
    files = tmp_path / "image.zarr", tmp_path / "image.png"
    outcome = cli("sar", "focus", path, "--system", RADARSAT, "-o", files[0], "--picture", files[1])
    assert outcome.status == 0, outcome.err
    assert "aperture_share" in xr.open_zarr(files[0]).coords
    assert files[1].stat().st_size > 100_000
    echoes, system = loadmat(path)["data"], rf.sar.System.load(RADARSAT)
    assert sharpness(rf.sar.focus(echoes, system=system)) == pytest.approx(-22.7, abs=1)
    for change in ({"speed": 1.01 * system.speed}, {"doppler_centroid": -6900 + system.prf}):
        assert sharpness(rf.sar.focus(echoes, system=system.model_copy(update=change))) < -25


def test_a_chip_gives_back_its_spectra():
    chip = rf.sar.random_scene(**TARGET)
    for found, psd in zip(rf.sar.estimate_psd(chip.T, lags=100), TARGET.values(), strict=True):
        assert abs(found - psd / psd.sum()).sum() < 0.12
    system = rf.sar.System()
    fine = chip.assign_coords(range=np.arange(256) * system.range_spacing / 2)
    peak = rf.sar.estimate_psd(fine)[0].idxmax()
    assert float(peak) == pytest.approx(-0.4 * system.sampling_rate, rel=0.03)
    with pytest.raises(rf.DataError, match="coarser than the system's"):
        rf.sar.estimate_psd(chip.assign_coords(range=3.0 * np.arange(256)))


def test_a_design_for_a_recorded_vehicle_images_it_better(data):
    chip = rf.sar.read_chip(data / "mstar" / "T72_HB03787.015")
    size = abs(chip).rolling(range=9, azimuth=9, center=True).mean()
    assert size.max("azimuth").idxmax() < size.min("azimuth").idxmin(), "a shadow falls behind"
    chip = chip.drop_vars(["range", "azimuth"]).transpose("azimuth", "range")
    systems = rf.sar.compare(*rf.sar.estimate_psd(chip))
    target = chip / np.sqrt((abs(chip) ** 2).mean())
    scene = target + rf.sar.random_scene(np.ones(128), np.ones(128))
    found = {}
    for name in ("joint", "classic"):
        design = systems.sel(system=name)
        image = rf.sar.focus(rf.sar.simulate_echoes(scene, design, noise_power=1), design)
        found[name] = correlation(target, image)
        assert found[name] == pytest.approx(float(design.correlation), abs=0.04)
    assert found["joint"] > found["classic"] + 0.1


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda: rf.sar.focus(np.ones((8, 200))), "real-valued"),
        (lambda: rf.sar.focus(np.ones((200, 8), complex)), "fewer than the pulse's 120"),
        (lambda: rf.sar.focus(np.full((8, 200), np.nan, complex)), "NaN"),
        (
            lambda: rf.sar.focus(np.ones((8, 200), complex), rf.sar.compare(**TARGET)),
            "several designs",
        ),
        (
            lambda: rf.sar.focus(
                np.ones((8, 200), complex), rf.sar.design(**TARGET), system={"prf": 200}
            ),
            "another prf",
        ),
        (lambda: rf.sar.estimate_psd(np.ones((8, 8))), "no phase"),
        (lambda: rf.sar.read_chip(RADARSAT), "neither an MSTAR chip"),
    ],
)
def test_mistakes_are_named(step, message):
    with pytest.raises(rf.RadarflowError, match=message):
        step()
