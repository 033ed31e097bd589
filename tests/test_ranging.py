import numpy as np
import pytest
import xarray as xr
from builders import RADAR, decibels, has_flag, white
from scipy.constants import c
from scipy.io import loadmat

import radarflow as rf

CHIRP = {"bandwidth": 4e6, "duration": 8e-6}
GATES = 1000 + 30.0 * np.arange(200)


def beats(distance=300.0, velocity=5.0, bandwidth=50e6):
    """A real beat signal from the delays of a moving target, with an offset and unit noise."""
    delay = 2 * (distance + velocity * RADAR["prt"] * np.arange(32)[:, None]) / c
    cycles = bandwidth * delay * (np.arange(512) / 512 - 0.5) + c / RADAR["wavelength"] * delay
    samples = 4 * np.cos(2 * np.pi * cycles) + 50 + np.sqrt(2) * white(32, 512).real
    iq = xr.DataArray(samples.astype(complex), dims=("pulse", "sample"))
    return rf.make_cube(iq, **RADAR, doppler_sign=1)


def echoes(bandwidth=CHIRP["bandwidth"]):
    """A chirp that starts at gate 50, in unit noise."""
    time = 2 * (GATES - GATES[49:51].mean()) / c - CHIRP["duration"] / 2
    pulse = np.exp(1j * np.pi * bandwidth / CHIRP["duration"] * time**2) * (abs(time) < 4e-6)
    samples = 10 * np.outer(pulse, np.exp(-0.5j * np.arange(32))) + white(200, 32)
    return rf.make_cube(xr.DataArray(samples, {"range": GATES}, ("range", "pulse")), **RADAR)


def power(cube):
    return (abs(cube.iq) ** 2).mean("pulse", skipna=False)


@pytest.mark.parametrize("sign", [1, -1])
def test_fmcw_puts_a_target_at_its_range_and_velocity(sign):
    gates = rf.fmcw_range(beats(), bandwidth=50e6, beat_sign=sign)
    fields = rf.estimate_moments(gates.assign(doppler_sign=sign))
    target = fields.sel(range=fields.signal_power.idxmax())
    assert float(target.range) == pytest.approx(300, abs=1.5)
    assert float(target.VRADH) == pytest.approx(5, abs=0.05)
    assert float(power(gates).sel(range=slice(280)).mean()) == pytest.approx(1, rel=0.1)
    assert fields.VRADH.sel(range=slice(280)).isnull().all()


@pytest.mark.parametrize("bandwidth", [4e6, -4e6])
def test_compression_gains_the_pulses_length_and_keeps_the_noise(bandwidth):
    found = power(rf.compress_pulses(echoes(bandwidth), **CHIRP | {"bandwidth": bandwidth}))
    assert int(found.argmax("range")) == 50
    assert decibels(found[50]) == pytest.approx(20 + decibels(40), abs=0.1)
    assert float(found[95:161].mean()) == pytest.approx(1, rel=0.1)
    assert list(found.isnull()) == [False] * 161 + [True] * 39


def test_a_replica_is_correlated_and_a_gap_spoils_only_its_reach():
    cube, replica = echoes(), white(5, seed=2)
    cube.iq[100, 0] = np.nan
    expected = np.correlate(cube.iq.values[:, 0], replica / np.linalg.norm(replica))
    for form in (replica, [[value.real, value.imag] for value in replica]):
        np.testing.assert_allclose(
            rf.compress_pulses(cube, replica=form).iq[:196, 0], expected, atol=1e-4
        )


def test_a_window_lowers_the_range_sidelobes():
    plain, tapered = (
        power(rf.compress_pulses(echoes(), **CHIRP, window=w)) for w in ("rectangular", "hamming")
    )
    assert (
        decibels(tapered[53:57].max() / tapered[50]) < decibels(plain[53:57].max() / plain[50]) - 6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cube", "step"), [(beats, {"fmcw": {"bandwidth": 50e6}}), (echoes, {"compress": CHIRP})]
)
def test_a_recipe_starts_with_either(cube, step, tmp_path, no_compute):
    rays = xr.concat([cube()] * 3, "azimuth", data_vars=["iq"])
    with no_compute():
        lazy = rays.chunk(2).radarflow.apply_recipe(step)
    rf.write_cube(rays, tmp_path / "raw.zarr")
    product = rf.process(tmp_path / "raw.zarr", tmp_path / "product.zarr", step)
    xr.testing.assert_allclose(product.VRADH, lazy.VRADH)
    assert product.SNRH.max() > 30


def test_recorded_chirps_compress_only_in_their_own_sense(data):
    recorded = loadmat(data / "mountaintop" / "t38pre01v1_cpi_6.mat")["cpi1"]
    ranges = {"range": c / 2 * (865e-6 + 1e-6 * np.arange(403))}
    iq = xr.DataArray(recorded.reshape(16, 403, 14), ranges, ("pulse", "range", "channel"))
    cube = rf.make_cube(iq, wavelength=c / 435e6, prt=1.6e-3)
    right, wrong = (
        power(rf.compress_pulses(cube, bandwidth=bandwidth, duration=100e-6)).mean("channel")
        for bandwidth in (5e5, -5e5)
    )
    # The wrong sense smears the mountains' echoes, which fills the gaps between them.
    assert (right**2).mean() / right.mean() ** 2 > 1.2 * (wrong**2).mean() / wrong.mean() ** 2
    far = slice(166e3, 172e3)
    assert decibels(wrong.sel(range=far).mean() / right.sel(range=far).mean()) > 6


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (lambda: rf.estimate_moments(beats()), rf.DataError, "fmcw step"),
        (lambda: rf.fmcw_range(echoes(), bandwidth=5e7), rf.DataError, "'sample'"),
        (lambda: rf.fmcw_range(beats(), bandwidth=50), rf.SettingsError, "bandwidth"),
        (lambda: rf.compress_pulses(echoes(), bandwidth=4e6), rf.SettingsError, "give either"),
        (
            lambda: rf.compress_pulses(echoes(), bandwidth=4e7, duration=8e-6),
            rf.SettingsError,
            "sampling rate",
        ),
        (
            lambda: rf.compress_pulses(echoes(), bandwidth=4e6, duration=8e-3),
            rf.SettingsError,
            "a ray has 200",
        ),
    ],
)
def test_mistakes_are_named(step, error, message):
    with pytest.raises(error, match=message):
        step()


def clipped(cube, low, high):
    return cube.assign(iq=cube.iq.real.clip(low, high) + 1j * cube.iq.imag.clip(low, high))


def test_a_clipped_sweep_flags_all_its_gates():
    clean = beats().assign(iq=beats().iq - 49)
    both = xr.concat([clean, clipped(clean, -6, 6)], "azimuth", data_vars=["iq"])
    fields = rf.estimate_moments(rf.fmcw_range(both, bandwidth=50e6))
    assert has_flag(fields, rf.QualityFlag.CLIPPED).mean("range").values.tolist() == [0, 1]


@pytest.mark.parametrize("is_array", [False, True])
def test_a_clipped_echo_flags_the_gates_that_are_made_of_it(is_array):
    cube = clipped(echoes(), -7, 7)
    if is_array:
        cube = cube.assign(
            iq=cube.iq.expand_dims(element=4), element_position=("element", range(4))
        )
    cube = rf.compress_pulses(cube, **CHIRP)
    fields = rf.estimate_moments(rf.beamform(cube, 0, method="fourier") if is_array else cube)
    is_flagged = has_flag(fields, rf.QualityFlag.CLIPPED).squeeze()
    assert np.flatnonzero(is_flagged).tolist() == list(range(50 - 39, 90))


@pytest.mark.parametrize(("carrier", "is_ambiguous"), [(0, True), (0.25, False)])
def test_real_samples_have_a_velocity_only_on_a_carrier(carrier, is_ambiguous):
    time = np.arange(40) - 19.5
    pulse = np.exp(2j * np.pi * (carrier * time + 0.003 * time**2))
    samples = np.outer(np.pad(10 * pulse, (50, 110)), np.exp(-0.5j * np.arange(32)))
    cube = echoes().assign(iq=(("range", "pulse"), (samples + white(200, 32)).real + 0j))
    target = rf.estimate_moments(rf.compress_pulses(cube, replica=pulse), method="pulse_pair").isel(
        range=50
    )
    assert has_flag(target, rf.QualityFlag.NO_QUADRATURE) == is_ambiguous
    expected = np.nan if is_ambiguous else 0.5 / (2 * np.pi) * 40
    assert float(target.VRADH) == pytest.approx(expected, abs=0.05, nan_ok=True)
