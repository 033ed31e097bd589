"""Samples of an array that are not weather. The reference is the same cube without the fault."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, decibels, gaussian_iq, has_flag, white
from references.array_scenes import AUTO, Array, even

import radarflow as rf
from radarflow import QualityFlag
from radarflow._numerics.simd import aligned_zeros
from radarflow.beamforming._all_sky import beam_powers, sky_beams, transform_of

pytestmark = pytest.mark.slow

POSITIONS, GRID, GATES, RAIN = 0.016 * np.arange(32), np.arange(-20, 21, 2.0), 90, slice(30)
METHODS = [{"method": name} for name in ("fourier", "capon", "mmse", "auto", "nl1")]
each_method = pytest.mark.parametrize("options", [*METHODS, {"window": "hann"}], ids=str)


def wave(elevation, positions=POSITIONS):
    path = positions * np.sin(np.radians(elevation))
    return np.exp(-2j * np.pi * path / RADAR["wavelength"])[:, None]


def rain(pulses=32, power=10, positions=POSITIONS):
    """From 8 degrees, in the first third of the ray, at 7 m/s."""
    echo = gaussian_iq(GATES, pulses, power, 7 / CYCLE, 1.5 / CYCLE, noise=0, seed=5)
    echo[RAIN.stop :] = 0
    return echo[:, None] * wave(8, positions) + white(GATES, positions.size, pulses)


def burst(elevation, size=30, pulses=32, hit=7, positions=POSITIONS):
    is_hit = np.isin(np.arange(pulses), hit)
    return is_hit * size * white(GATES, 1, pulses, seed=8) * wave(elevation, positions)


def cube_of(iq, **metadata):
    dims = ("azimuth", "range", "element", "pulse")[-iq.ndim :]
    radar = RADAR | {"element_position": POSITIONS, "noise_power": 1, "doppler_sign": 1} | metadata
    return rf.make_cube(xr.DataArray(iq, {"range": 100.0 * (1 + np.arange(GATES))}, dims), **radar)


def fields_of(iq, options=METHODS[0], **metadata):
    return rf.estimate_moments(rf.beamform(cube_of(iq, **metadata), GRID, **options))


def false_echo(fields):
    return float(fields.signal_power.isel(range=slice(RAIN.stop, None)).notnull().mean())


def assert_as_clean(found, clean):
    assert false_echo(found) < 0.005
    found, clean = (fields.sel(elevation=8).isel(range=RAIN) for fields in (found, clean))
    assert found.VRADH.notnull().all()
    assert abs(found.VRADH - clean.VRADH).mean() < 0.1
    assert abs(found.WRADH - clean.WRADH).mean() < 0.2
    assert abs(decibels(found.signal_power / clean.signal_power)).mean() < 0.3


@each_method
@pytest.mark.parametrize(("elevation", "size"), [(40, 30), (0, 30), (8, 1e3), (-11, 1)])
def test_interference_is_left_out(options, elevation, size):
    found = fields_of(rain() + burst(elevation, size), options)
    assert_as_clean(found, fields_of(rain(), options))
    assert has_flag(found, QualityFlag.PULSES_LEFT_OUT).mean() > 0.99


def test_interference_is_found_under_stronger_rain_from_elsewhere():
    iq, hit = rain(power=1e4), np.random.default_rng(0).integers(32, size=GATES)
    iq[np.arange(GATES), :, hit] += 5 * wave(-15).T
    beams = rf.beamform(cube_of(iq), GRID, method="fourier")
    assert np.argwhere((beams.iq == 0).all("elevation").values).tolist() == [
        [gate, pulse] for gate, pulse in enumerate(hit)
    ]


@pytest.mark.parametrize("noise_power", [1, None])
def test_several_pulses_on_an_uneven_array_with_gains_and_a_dead_element(noise_power):
    rng = np.random.default_rng(2)
    positions = rng.permutation(np.sort(rng.choice(0.016 * np.arange(40), 27, replace=False)))
    gains = np.exp(2j * np.pi * rng.random(27))
    array = {"element_position": positions, "element_gain": gains, "noise_power": noise_power}
    clean = rain(positions=positions) * gains[:, None]
    clean[:, 4] = np.nan
    iq = clean + burst(-3, hit=[0, 12, 13], positions=positions) * gains[:, None]
    beams = rf.beamform(cube_of(iq, **array), GRID, method="auto")
    assert ((beams.iq == 0) == beams.pulse.isin([0, 12, 13])).all()
    assert false_echo(rf.estimate_moments(beams)) < 0.005


def test_the_pulses_that_are_kept_are_as_they_were():
    found, clean = (
        rf.beamform(cube_of(iq), GRID, method="fourier") for iq in (rain() + burst(0), rain())
    )
    np.testing.assert_allclose(found.iq, clean.iq * (np.arange(32) != 7), atol=1e-5)
    np.testing.assert_allclose(found.noise_power, clean.noise_power)


@pytest.mark.parametrize("scheme", rf.simulate.SCHEMES)
def test_each_pulse_train_bridges_the_hole_in_its_own_way(scheme):
    train = rf.simulate.pulse_train(scheme, prt=4e-4, pulses=64)
    layer = xr.Dataset({"signal_power": 30.0, "VRADH": 7.0, "WRADH": 1.5})
    scene = layer.expand_dims(elevation=[8.0], range=1e3 * np.arange(1, 80))
    scene["signal_power"] = scene.signal_power.where(scene.range < 30e3, 0)
    cube = rf.simulate.simulate_cube(scene, **(RADAR | train), noise_power=1e-9).compute()
    iq = cube.iq.isel(elevation=0, drop=True) * xr.DataArray(wave(8)[:, 0], dims="element")
    cube = cube.drop_vars(["iq", "elevation", "bin_width"], errors="ignore").assign(
        iq=iq + white(*iq.shape), element_position=("element", POSITIONS), noise_power=1.0
    )
    beams = rf.beamform(cube, GRID, method="fourier")
    xr.testing.assert_identical(beams, rf.beamform(cube, GRID, method="fourier", screen=False))
    cube["iq"] = cube.iq + 100 * (cube.pulse == 20)
    found = rf.estimate_moments(rf.beamform(cube, GRID, method="fourier"))
    clean, echo = rf.estimate_moments(beams), {"elevation": 8, "range": slice(29e3)}
    assert (
        abs(found.VRADH - clean.VRADH).sel(echo).mean(skipna=False)
        < clean.VRADH.sel(echo).std() / 2
    )
    assert found.signal_power.sel(range=slice(31e3, None)).notnull().mean() < 0.005


@each_method
@pytest.mark.parametrize("offset", [0.3 * white(32, 1), 2 * white(32, 1), 127.5 + 127.5j])
def test_offsets_are_removed(options, offset):
    found = fields_of(rain() + offset, options)
    assert_as_clean(found, fields_of(rain(), options))
    assert has_flag(found, QualityFlag.DC_REMOVED).all()


def test_offsets_are_found_under_strong_interference():
    iq = rain() + white(32, 1) + burst(3, 1e4)
    assert_as_clean(fields_of(iq, METHODS[1], noise_power=None), fields_of(rain(), METHODS[1]))


def test_offsets_are_found_under_clutter_in_every_gate():
    array = Array(even(64), beams=55)
    cube = array.observe(clutter_db=60)
    offsets = xr.DataArray(5 * white(64), dims="element")
    found, clean = (array.score(c, AUTO, 5) for c in (cube.assign(iq=cube.iq + offsets), cube))
    assert found["false"] < clean["false"] + 0.005
    assert found["VRADH"] < 1.05 * clean["VRADH"]


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(("elevation", "cycles"), [(0, 0.11), (30, 0.25), (6, 0)])
def test_a_test_signal_is_left_alone(elevation, cycles, noise):
    tone = 10 * wave(elevation) * np.exp(2j * np.pi * cycles * np.arange(32))
    cube = cube_of(tone + noise * white(GATES, 32, 32))
    on, off = (rf.beamform(cube, GRID, method="fourier", screen=s) for s in (True, False))
    xr.testing.assert_identical(on, off)


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("fill", [0, np.nan])
def test_padding_is_cut_off(options, fill):
    found = fields_of(np.where(np.arange(32) < 20, rain(), fill), options)
    np.testing.assert_array_equal(found.VRADH, fields_of(rain()[..., :20], options).VRADH)
    assert has_flag(found, QualityFlag.PULSES_LEFT_OUT).all()


def test_a_windowed_dwell_that_is_much_padded_has_no_fields():
    found = fields_of(rain() * (np.arange(32) < 20), {"window": "hann"})
    assert found.signal_power.isnull().all()


@each_method
def test_a_lost_pulse_is_bridged(options):
    found = fields_of(rain() * (np.arange(32) != 7), options)
    assert_as_clean(found, fields_of(rain(), options))


@pytest.mark.parametrize("gains", [1, np.linspace(0.8, 1.2, 32)[:, None]], ids=["alike", "own"])
@pytest.mark.parametrize("options", METHODS[::3], ids=str)
def test_clipping_is_flagged(options, gains):
    parts = rain(power=200).view(float)
    found = fields_of(parts.clip(-8, 8).view(complex) * gains, options)
    is_flagged = has_flag(found, QualityFlag.CLIPPED).all("elevation")
    np.testing.assert_array_equal(is_flagged, (abs(parts) >= 8).any(axis=(1, 2)))


def test_a_lone_gate_that_is_clipped_in_one_pulse_is_flagged():
    iq = white(GATES, 32, 32)
    iq[40] += 12 * wave(5) * np.exp(-(((np.arange(32) - 9) / 2) ** 2))
    beams = rf.beamform(cube_of(iq.view(float).clip(-9, 9).view(complex)), GRID, method="fourier")
    assert np.flatnonzero(has_flag(beams, QualityFlag.CLIPPED)[:, 0]).tolist() == [40]


def test_an_array_without_q_has_no_velocity():
    found = fields_of(rain().real + 0j)
    assert has_flag(found, QualityFlag.NO_QUADRATURE).all()
    assert found.VRADH.isnull().all()


@pytest.mark.parametrize("stuck", [0, 3])
def test_an_element_without_q_is_left_out(stuck):
    iq = rain(power=1e3)
    iq[:, 9] = iq[:, 9].real + 1j * stuck
    with pytest.warns(UserWarning, match=r"elements \[9\] lack their I or Q"):
        found = fields_of(iq, METHODS[3])
    expected = fields_of(iq, METHODS[3], element_gain=1.0 * (np.arange(32) != 9))
    np.testing.assert_array_equal(found.VRADH, expected.VRADH)


@pytest.mark.parametrize("step", [0, 1, 0.02])
@pytest.mark.parametrize(("elements", "pulses"), [(2, 9), (24, 8), (128, 20), (40, 70)])
def test_no_clean_cell_changes(elements, pulses, step):
    array = Array(even(elements), beams=8, pulses=pulses, azimuths=(30, 40, 45), gate=200)
    cube = array.observe(clutter_db=50)
    if step:
        cube["iq"] = (cube.iq / step).round() * step
    on, off = (rf.beamform(cube, array.grid(), method="fourier", screen=s) for s in (True, False))
    xr.testing.assert_identical(on, off)


def test_chunks_and_order_change_nothing_and_the_input_stays():
    clipped = rain(power=200).view(float).clip(-8, 8).view(complex)
    rays = [rain() + burst(0), rain() + white(32, 1), rain() * (np.arange(32) < 25), clipped]
    cube = cube_of(np.stack(rays).astype(np.complex64), noise_power=None)
    before, expected = cube.copy(deep=True), rf.beamform(cube, GRID, method="auto")
    xr.testing.assert_identical(cube, before)
    lazy = cube.transpose("pulse", "range", ...).chunk(azimuth=3, range=25, element=10)
    found = rf.beamform(lazy, GRID, method="auto")
    assert found.iq.chunksizes["range"] == lazy.iq.chunksizes["range"]
    xr.testing.assert_identical(found.transpose("azimuth", "range", "elevation", ...), expected)


@pytest.mark.parametrize(("elements", "pulses"), [(2, 8), (7, 9), (32, 20), (50, 64), (128, 13)])
def test_the_fast_beams_are_their_matrix(elements, pulses):
    sky = sky_beams(np.arange(elements) * 0.5, white(elements, seed=1))
    iq, width = white(2, elements, pulses).astype(np.complex64), -(-pulses // 8) * 16
    work, power, energy = (aligned_zeros(n) for n in (16 * sky.size, sky.size * width, width))
    beam_powers(iq.view(np.float32), 1, transform_of(sky), work, power, energy)
    expected = abs(np.fft.fft(iq[1] * sky.weights[:, None], sky.size, axis=0)) ** 2
    found = power.reshape(sky.size, -1)[:, : 2 * pulses : 2]
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())
    plain = abs(sky.matrix(np.arange(sky.size)) @ iq[1]) ** 2
    np.testing.assert_allclose(plain, expected, atol=1e-5 * expected.max())


def test_a_fault_in_v_alone_reaches_the_product():
    both = np.stack([rain(power=200), rain(power=200).view(float).clip(-8, 8).view(complex)])
    cube = cube_of(both).rename(azimuth="polarization").assign_coords(polarization=["H", "V"])
    fields = rf.estimate_moments(rf.beamform(cube, GRID, method="fourier"))
    assert has_flag(fields, QualityFlag.CLIPPED).isel(range=RAIN).all()


def test_a_burst_leaves_the_estimated_noise_as_it_was():
    found, clean = (
        rf.beamform(cube_of(iq, noise_power=None), GRID, method="fourier").noise_power.mean()
        for iq in (rain() + burst(-10, hit=range(12, 20)), rain())
    )
    assert abs(decibels(found / clean)) < 0.3


@pytest.mark.parametrize("step", [0.5, 2])
def test_a_step_in_the_noise_under_rain_that_gain_errors_scatter(step):
    gates = np.arange(300)[:, None, None]
    echo = gaussian_iq(300, 64, 1e3, 0.1, 0.05, noise=0)[:, None] * (abs(gates - 150) < 50)
    iq = echo * wave(5) * (1 + 0.18 * white(32, 1, seed=3))
    iq = iq + white(300, 32, 64, seed=4) * np.where(gates > 150, step, 1)
    cube = rf.make_cube(
        xr.DataArray(iq, dims=("range", "element", "pulse")), element_position=POSITIONS, **RADAR
    )
    fields = rf.estimate_moments(rf.beamform(cube, GRID, method="fourier"))
    assert fields.signal_power.isel(range=np.r_[:100, 200:300]).notnull().mean() < 0.01


@pytest.mark.parametrize("gap", [slice(24, 32), 7])
def test_a_gap_in_unsigned_samples_is_found(gap):
    iq = rain() + 127.5 * (1 + 1j)
    iq[..., gap] = 128 * (1 + 1j)
    found = fields_of(iq, {"method": "nl1"})
    assert false_echo(found) < 0.005
    assert has_flag(found, QualityFlag.PULSES_LEFT_OUT).all()


def test_a_pulse_that_is_nan_along_the_ray_is_bridged():
    assert_as_clean(fields_of(np.where(np.arange(32) == 7, np.nan, rain())), fields_of(rain()))


@pytest.mark.parametrize("pulses", [3, 8, 21])
@pytest.mark.parametrize("positions", [POSITIONS[:15], POSITIONS[::-1] + 1, POSITIONS**1.1])
def test_fixed_beams_are_the_plain_product(positions, pulses):
    iq, gain = white(GATES, positions.size, pulses), np.full(positions.size, 2 * np.exp(1j))
    cube = cube_of(iq, element_position=positions, element_gain=gain)
    weights = np.hstack([wave(angle, positions) for angle in GRID]).conj().T / gain / gain.size
    np.testing.assert_allclose(
        rf.beamform(cube, GRID, method="fourier").iq, weights @ iq, atol=1e-5
    )
