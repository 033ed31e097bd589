"""Rays that are centred on steps of the scanning angle."""

import numpy as np
import pytest
import xarray as xr
from builders import folded
from references.series_files import received, rvp_of_pulses

import radarflow as rf

SITE = {"latitude": 40, "longitude": -105, "altitude": 1600}


def numbered(azimuth, elevation=0.5, **options):
    """A file in which each pulse's samples spell its number."""
    number = np.arange(np.broadcast(azimuth, elevation).size)
    samples = 1e-4 * (1 + number % 256 + 1j * (1 + number // 256))
    info = {"fNoiseDBm": "nan", "fDBzCalib": "nan"} | options.pop("info", {})
    return rvp_of_pulses(samples[:, None, None], azimuth, elevation, info=info, **options)


def dwells(cube):
    """The numbers of the pulses, as (..., pulse)."""
    values = cube.iq.isel(range=0).squeeze().values / 1e-4
    return np.rint(values.real) - 1 + 256 * (np.rint(values.imag) - 1)


def middles(cube, angles):
    """The mean of these angles over each dwell."""
    numbers = dwells(cube)
    return np.nanmean(
        np.where(np.isnan(numbers), np.nan, angles[np.nan_to_num(numbers).astype(int)]), -1
    )


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 0.5, 0.7])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("start", "turn"), [(0, 360), (200.3, 360), (359.5, 371)])
def test_a_circle_has_one_ray_on_each_step(step, sense, start, turn, opened):
    azimuth = start + sense * (np.arange(round(turn * 11.3)) + 0.5) / 11.3
    cube, _ = opened(numbered(azimuth), angle_step=step)
    np.testing.assert_allclose(cube.azimuth, step * np.arange(round(360 / step)), atol=1e-6)
    assert cube.sweep_mode.values.tolist() == ["azimuth_surveillance"]
    errors = abs(folded(middles(cube, azimuth) - cube.azimuth.values, 180))
    assert np.sort(errors)[-4] < 0.06
    assert errors.max() < step / 4 + 0.1
    used = dwells(cube)[np.isfinite(dwells(cube))]
    assert np.unique(used).size == used.size > 359 * 11.3


def test_dwells_of_a_count_overlap_and_stay_centred(opened):
    azimuth = 350 + (np.arange(20 * 32) + 0.5) / 32
    cube, warned = opened(numbered(azimuth), angle_step=0.5, pulses=32)
    assert not warned
    np.testing.assert_allclose(cube.azimuth, (350 + 0.5 * np.arange(41)) % 360)
    assert (cube.pulse_count[..., 1:-1] == 32).all()
    np.testing.assert_allclose(middles(cube, azimuth)[1:-1], 350.5 + 0.5 * np.arange(39), atol=0.02)
    np.testing.assert_array_equal(dwells(cube)[5, 16:], dwells(cube)[6, :16])
    assert float(cube.dwell_width[0]) == pytest.approx(1, abs=0.01)


def test_rhis_up_and_down_and_sectors_to_and_fro(opened):
    leg = -1.2 + np.arange(22 * 20) / 20
    path = np.concatenate([leg, leg[::-1], leg])
    for content, axis in ((numbered(77, path), "elevation"), (numbered(path, 3), "azimuth")):
        cube, _ = opened(content, angle_step=1)
        assert cube.sweep_mode.values.tolist() == ["rhi" if axis == "elevation" else "sector"] * 3
        np.testing.assert_allclose(folded(cube[axis], 180), np.arange(-1, 21))
        errors = middles(cube.transpose(..., axis, "range", "pulse"), path) - np.arange(-1, 21)
        assert abs(errors).max() < 0.2


def test_a_volume_with_a_coarse_noisy_encoder_and_a_lost_pulse(opened):
    number, rng = np.arange(3 * 360 * 16), np.random.default_rng(0)
    true = 17.2 + number / 16 + 3 * np.sin(number / 500)
    read = true[number // 3 * 3] + 0.06 + 0.03 * rng.standard_normal(number.size)
    tilts = np.array([0.5, 1.5, 2.5, 2.5])[((true - true[0]) // 360).astype(int)]
    cube, _ = opened(numbered(read, tilts, iSeqNum=number + (number > 999)), angle_step=1)
    np.testing.assert_allclose(cube.fixed_angle, [0.5, 1.5, 2.5], atol=0.01)
    assert cube.time.count() >= 3 * 360 - 1
    assert np.nanmedian(abs(folded(middles(cube, true) - np.arange(360), 180))) < 0.06


def test_a_stare_and_an_rhi_beside_a_ppi(opened):
    turn, climb = np.arange(90 * 16) / 16, 1 + np.arange(30 * 16) / 16
    azimuth = np.concatenate([turn, np.full(climb.size + 1280, 120)])
    elevation = np.concatenate([0 * turn + 1, climb, np.full(1280, 90)])
    cube, _ = opened(numbered(azimuth, elevation), angle_step=1)
    assert cube.sweep_mode.values.tolist() == ["sector", "rhi", "vertical_pointing"]
    np.testing.assert_allclose(cube.ray_azimuth[0, 1:90], np.arange(1, 90), atol=0.04)
    np.testing.assert_allclose(cube.ray_elevation[1, 1:30], np.arange(2, 31), atol=0.04)
    assert (cube.pulse_count[2, :20] == 64).all()


NUMBER = np.arange(12 * 70)
SZ = np.cumsum(NUMBER**2 * 4096) % 65536


@pytest.mark.parametrize("pulses", [None, 67])
@pytest.mark.parametrize(
    ("options", "period"),
    [
        ({"prt": np.where(NUMBER % 2, 1.5e-3, 1e-3)}, 2),
        ({"prt": np.array([1e-3, 1.25e-3, 1.5e-3])[NUMBER % 3]}, 3),
        ({"info": {"iPolarization": 2}, "iPolarBits": 1 - NUMBER % 2}, 2),
        ({"iTxPhase": SZ}, 8),
    ],
)
def test_a_dwell_keeps_its_pattern_whole(options, period, pulses, opened):
    cube, _ = opened(numbered(NUMBER / 70.7, **options), angle_step=1, pulses=pulses)
    assert cube.sizes["azimuth"] == 12
    assert (cube.pulse_count % period == 0).all()
    first = cube.iq.isel(polarization=0, missing_dims="ignore").to_dataset()
    assert (dwells(first)[:, 0] % period == 0).all()


@pytest.mark.parametrize("pulses", [None, 16])
@pytest.mark.parametrize(
    ("block", "per_degree"), [([3e-3] * 6 + [1e-3] * 42, 48), ([0.8e-3] * 40 + [1.2e-3] * 40, 40)]
)
def test_a_batch_or_a_dual_prf_keeps_its_own_blocks(block, per_degree, pulses, opened):
    prt = np.resize(block, 20 * per_degree)
    azimuth = (np.arange(prt.size) + 0.5) / per_degree
    content = numbered(azimuth, prt=prt)
    cube, warned = opened(content, angle_step=1, first_angle=0.5, pulses=pulses)
    assert not warned
    np.testing.assert_array_equal(dwells(cube), np.arange(prt.size).reshape(20, -1))
    cube, warned = opened(content, angle_step=1, pulses=pulses)
    assert "give first_angle: 0.5" in warned
    assert (np.diff(dwells(cube)[1:-1, 0]) == per_degree).all()


def test_steps_that_cannot_be_kept_are_refused(opened):
    prt = np.resize([0.8e-3] * 40 + [1.2e-3] * 40, 800)
    with pytest.raises(rf.SettingsError, match="PRF changes every 1 degrees"):
        opened(numbered(np.arange(800) / 40, prt=prt), angle_step=0.25)
    with pytest.raises(rf.SettingsError, match=r"angle_step: .*give pulses"):
        opened(numbered(np.arange(800) / 5), angle_step=0.05)


def test_wide_rays_are_warned_of_unless_they_were_chosen(opened):
    fast = numbered(np.arange(640) / 10)
    assert "6.4 degrees wide" in opened(fast)[1]
    assert not opened(fast, pulses=64)[1] + opened(numbered(np.arange(640) / 50))[1]


def test_from_the_file_to_an_export_on_whole_degrees(tmp_path):
    azimuth = 100.2 - np.arange(360 * 21) / 21.01
    (raw := tmp_path / "raw").write_bytes(
        rvp_of_pulses(received(azimuth.size, [1], gates=3), azimuth)
    )
    layout, recipe = SITE | {"angle_step": 1}, {"moments": {"method": "pulse_pair"}}
    product = rf.process(raw, tmp_path / "product", recipe, layout=layout).compute()
    assert float(product.VRADH[0, :, 1].mean()) == pytest.approx(5, abs=0.6)
    assert product.VRADH[0, :, 1].notnull().all()
    for compact in (False, True):
        cube = rf.ingest(raw, tmp_path / f"{compact}", layout, compact=compact)
        xr.testing.assert_allclose(
            rf.estimate_moments(cube, **recipe["moments"]).DBZH, product.DBZH
        )
    np.testing.assert_array_equal(rf.to_datatree(product)["sweep_0"].azimuth, np.arange(360))


def test_deconvolution_allows_for_overlapping_dwells(opened):
    """Two sweeps at different speeds, of a scene that is flat in one gate and peaked in another."""
    rng, gates, contents = np.random.default_rng(0), 24, []
    truth = lambda at: 1 + 30 * 0.5 ** ((((at + 5) % 10 - 5) / 0.6) ** 2)  # noqa: E731
    for tilt, per_degree in ((0.5, 64), (1.5, 128)):
        azimuth, offsets = np.arange(40 * per_degree) / per_degree, np.linspace(-2, 2, 81)
        beam = np.average(truth(azimuth[:, None] + offsets), 1, 0.5 ** (4 * offsets**2))
        power = np.where(np.arange(gates) % 2, beam[:, None], 1) * 1e-5
        fading = rng.standard_normal((azimuth.size, gates, 2)) @ [1, 1j] / np.sqrt(2)
        contents += [rvp_of_pulses((np.sqrt(power) * fading)[:, None], azimuth, tilt)]
    cube, _ = opened(b"".join(contents), angle_step=0.5, pulses=128, noise_power=1e-8)
    np.testing.assert_allclose(cube.dwell_width, [2, 1], atol=0.02)
    product = rf.estimate_moments(cube, method="pulse_pair", screen=False)

    def errors(fields):
        sharp = rf.deconvolution.sharpen_product(fields, beamwidth=1.0).signal_power / 1e-5
        scene = xr.where(xr.DataArray(np.arange(gates) % 2, dims="range"), truth(sharp.azimuth), 1)
        wrong = 10 * np.log10(sharp / scene).isel(azimuth=slice(6, -6))
        return np.sqrt((wrong**2).mean(["azimuth", "range"])).values

    allowed, ignored = errors(product), errors(product.drop_vars("dwell_width"))
    assert allowed[0] < 0.8 * ignored[0]
    assert allowed[1] < ignored[1]
    np.testing.assert_allclose(errors(product.isel(elevation=[1])), allowed[1], rtol=1e-4)
