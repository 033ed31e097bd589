"""The RVP and IWRF readers, on files written from the formats' descriptions."""

import bz2
import gzip
import itertools
import tracemalloc
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pyart
import pytest
import xarray as xr
from builders import decibels, folded
from hypothesis import HealthCheck, given, settings, strategies as st
from references.series_files import (
    BASE_DBZ,
    CHIRP,
    NOISE_DBM,
    START,
    WAVELENGTH,
    Sweep,
    iwrf,
    radarkit,
    rvp,
)

import radarflow as rf
from radarflow._storage.location import Location
from radarflow.cube import unpack

both = pytest.mark.parametrize("write", [rvp, iwrf])
SIGNS = {rvp: -1, iwrf: -1, radarkit: 1}
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::UserWarning:radarflow", "error::UserWarning:test_series"),
]


@pytest.fixture
def ingest(tmp_path):
    numbers = itertools.count()

    def run(content, **layout):
        (path := tmp_path / f"série {next(numbers)}.dat").write_bytes(content)
        return rf.ingest(path, f"{path}.zarr", layout or None).load()

    return run


def check_samples(found, sweep, sign):
    expected = sweep.samples(sign).transpose(0, 3, 2, 1)
    found = found.transpose("azimuth", "range", "polarization", "pulse")
    np.testing.assert_allclose(found, expected, rtol=5e-4, atol=4e-7)


def test_packed_words_have_their_stated_values():
    words = [0x0000, 0x0001, 0x0FFF, 0x0800, 0x1000, 0x1800, 0xF7FF, 0xF800]
    values = [0, 2.0**-24, -(2.0**-24), -(2.0**-13), 2.0**-13, -(2.0**-12), 4095 / 1024, -4]
    np.testing.assert_array_equal(unpack(np.uint32(words), "vaisala", 1, 0).real, values)


@both
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_sweep_across_north_gives_calibrated_fields(write, pack, ingest):
    sweep = Sweep(elevation=-0.4, rays=8, gates=40, pulses=32)
    cube = ingest(pack(write([sweep])))
    check_samples(cube.iq[0], sweep, SIGNS[write])
    np.testing.assert_allclose(cube.azimuth, (356.5 + np.arange(8)) % 360, atol=0.01)
    np.testing.assert_allclose(cube.range, 250 * np.arange(1, 41))
    np.testing.assert_allclose(
        [cube.elevation[0], cube.wavelength, cube.prt], [-0.4, WAVELENGTH, 1e-3], rtol=0.01
    )
    seconds = cube.time.values[0].astype(float) / 1e9 - START
    np.testing.assert_allclose(seconds, 0.032 * np.arange(8) + 0.0165, atol=1.1e-3)
    np.testing.assert_allclose(decibels(cube.noise_power), NOISE_DBM, atol=1e-4)
    assert cube.instrument_name == "Test site"

    fields = rf.estimate_moments(cube)
    assert float(fields.VRADH.mean()) == pytest.approx(5, abs=0.1)
    assert decibels(np.mean(10 ** (fields.SNRH / 10))) == pytest.approx(25, abs=0.4)
    expected = fields.SNRH + BASE_DBZ[0] + 20 * np.log10(fields.range / 1000)
    np.testing.assert_allclose(fields.DBZH, expected, atol=1e-3)
    # V is noisier, and has another base reflectivity. Neither is ZDR.
    assert float(fields.ZDR.mean()) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", [1, 2, 3, 4, 5])
def test_every_iwrf_encoding_in_either_byte_order(order, encoding, ingest):
    cube = ingest(iwrf([Sweep()], order, encoding, burst=3))
    check_samples(cube.iq[0], Sweep(), -1)
    assert [cube.latitude, cube.longitude, cube.altitude] == [40, -105.25, 1600]


@pytest.mark.parametrize(
    ("written", "layout"),
    [
        ({"prefix": "rvpts", "padding": b"\0\0\0"}, {}),
        ({"burst": 1}, {"burst_samples": 1}),
        ({"burst": 5, "header": lambda _: {"uiqOnce.iLong": "9999 5"}}, {}),
        ({"burst": 5, "header": lambda _: {"uiqOnce.iLong[0]": 9999, "uiqOnce.iLong[1]": 5}}, {}),
        ({"info": {"fSyClkMHz": 0, "fAqClkMHz": 72}}, {}),
    ],
)
def test_the_forms_of_rvp(written, layout, ingest):
    xr.testing.assert_equal(ingest(rvp([Sweep()], **written), **layout), ingest(rvp([Sweep()])))


def test_samples_that_no_header_counts_are_reported(ingest):
    with pytest.warns(UserWarning, match="stray bytes"):
        ingest(rvp([Sweep()], header=lambda _: {"iNumVecs": 5}))


def test_rvp_ranges_follow_a_mask_with_gaps(ingest):
    content = rvp([Sweep(gates=4)], info={"iRangeMask": f"{0b1011} 0 {0b11}"})
    assert list(ingest(content).range) == [125, 375, 4000, 4125]
    assert list(ingest(content, burst_bits=0).range) == [0, 125, 375, 4000]


VOLUME = [
    Sweep(0.5, 200, 10, 36, pulses=8, gates=9, prt=2e-3, channels=1),
    Sweep(0.5, 203, 7.5, 48, pulses=16, gates=5),
    Sweep(1.5, 350, -10, 36, pulses=12, gates=6, spacing=125),
]


@both
def test_unlike_sweeps_are_kept_whole_through_to_py_art(write, ingest, tmp_path):
    cube = ingest(write(VOLUME), latitude=40, longitude=-105, altitude=1600)
    np.testing.assert_allclose(cube.elevation, [0.5, 0.5, 1.5], atol=0.01)
    assert cube.sizes["azimuth"] == 48
    assert abs(folded(cube.ray_azimuth - cube.azimuth, 180)).max() <= 3.76
    for index, sweep in enumerate(VOLUME):
        found = cube.isel(elevation=index).sortby("time").iq
        for dim in found.dims:
            found = found.dropna(dim, how="all")
        check_samples(found, sweep, SIGNS[write])
        np.testing.assert_allclose(found.range, sweep.spacing * np.arange(1, sweep.gates + 1))

    fields = rf.estimate_moments(cube, method="pulse_pair")
    assert len(rf.plot.ppi(fields).collections[0].get_array()) == 36
    rf.export(fields, tmp_path / "volume.nc")
    with warnings.catch_warnings(action="ignore"):
        radar = pyart.io.read_cfradial(str(tmp_path / "volume.nc"))
    assert list(radar.rays_per_sweep["data"]) == [36, 48, 36]
    for index, sweep in enumerate(VOLUME):
        assert radar.get_nyquist_vel(index) == pytest.approx(WAVELENGTH / 4 / sweep.prt, rel=1e-4)
        assert np.ma.median(radar.get_field(index, "VRADH")) == pytest.approx(5, abs=0.3)
        assert (
            radar.get_field(index, "ZDR").count() == (sweep.channels - 1) * sweep.rays * sweep.gates
        )
        angles = (sweep.start + sweep.step * (np.arange(sweep.rays) + 0.5)) % 360
        np.testing.assert_allclose(np.sort(radar.get_azimuth(index)), np.sort(angles), atol=0.01)


@both
def test_files_join_and_sweeps_can_be_chosen(write, tmp_path, cli, ingest):
    for name, sweeps in (("a", VOLUME[:1]), ("b", VOLUME[1:])):
        (tmp_path / name).write_bytes(write(sweeps))
    with warnings.catch_warnings(action="always"):
        done = cli("ingest", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "cube")
    assert done.status == 0
    assert rf.open_cube(tmp_path / "cube").sizes["elevation"] == 3
    chosen = ingest(write(VOLUME), sweeps=[1], noise_power="Estimate", doppler_sign=-1)
    assert dict(chosen.iq.sizes) == {
        "elevation": 1,
        "azimuth": 48,
        "range": 5,
        "polarization": 2,
        "pulse": 16,
    }
    assert "noise_power" not in chosen
    assert chosen.doppler_sign == -1


def test_files_out_of_order_are_warned_of(tmp_path):
    # The writer's clock starts one PRT before the first pulse.
    for name, prt in (("a", 0.04), ("b", 1e-3)):
        (tmp_path / name).write_bytes(iwrf([Sweep(prt=prt)]))
    with pytest.warns(UserWarning, match="b was recorded before a"):
        rf.ingest([tmp_path / "a", tmp_path / "b"], tmp_path / "cube")


def test_a_batch_takes_them_with_or_without_a_layout(tmp_path):
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw" / "one").write_bytes(rvp([Sweep()]))
    (tmp_path / "raw" / "two.gz").write_bytes(gzip.compress(iwrf([Sweep()])))
    for folder, layout, rays in (("plain", None, 8), ("short", {"pulses": 8}, 16)):
        rf.batch(tmp_path / "raw", tmp_path / folder, layout=layout)
        archive = rf.open_archive(tmp_path / folder / "two.gz")
        assert (
            archive.sizes["azimuth"]
            == rf.open_product(tmp_path / folder / "one").sizes["azimuth"]
            == rays
        )
        assert float(archive.VRADH.median(["azimuth", "range"]).squeeze()) == pytest.approx(
            5, abs=0.4
        )


@both
def test_a_staring_antenna_and_an_rhi(write, ingest):
    staring = ingest(write([Sweep(90, 10, 0, rays=5)]))
    assert staring.time.shape == (1, 5)
    assert staring.elevation == 90
    rhi = ingest(write([Sweep(tilt, 10, 0, rays=1) for tilt in range(1, 6)]))
    np.testing.assert_allclose(rhi.elevation, [1, 2, 3, 4, 5], atol=0.01)
    assert rhi.sizes["azimuth"] == 1


def test_rays_between_sweeps_are_left_out_with_a_warning_or_kept(ingest):
    sweeps = [Sweep(0.5, 0, 9, 40, 4), Sweep(1.0, 0, 9, 1, 4), Sweep(1.5, 9, 9, 40, 4)]
    flagged = iwrf(sweeps[:1], header=lambda count: {124: ("i", count < 4)})
    for content, rays in ((rvp(sweeps), 80), (flagged, 39)):
        with pytest.warns(UserWarning, match="4 pulses were sent between sweeps"):
            assert ingest(content).ray_azimuth.count() == rays
        assert ingest(content, keep_transitions=True).ray_azimuth.count() == rays + 1


def intervals(after, count):
    """RVP's keys, from the ms after each pulse."""
    return {"iPrevPRT": round(72_000 * after(count - 1)), "iNextPRT": round(72_000 * after(count))}


def test_a_ray_never_spans_a_lost_pulse_or_a_change_of_prt(ingest):
    def lossy(count):
        return {"iSeqNum": count + (count >= 20)}

    with pytest.warns(UserWarning, match="16 pulses fill no whole ray"):
        cube = ingest(rvp([Sweep()], header=lossy))
    assert float(cube.azimuth[1]) == pytest.approx(356 + 28 / 16, abs=0.01)
    dual = ingest(rvp([Sweep()], header=lambda n: intervals(lambda k: 1 + k // 16 % 2 / 2, n)))
    np.testing.assert_allclose(dual.prt, [1e-3, 1.5e-3] * 4)


def test_a_cross_polar_channel_gives_ldr(ingest):
    contents = (
        rvp([Sweep(gates=40)], info={"iPolarization": 0, "fXdrOffset": -1}),
        iwrf(
            [Sweep(gates=40)],
            processing={56: ("i", 7)},
            calibration={216: ("f", -1)},
            header=lambda _: {120: ("i", 1)},
        ),
    )
    for content in contents:
        fields = rf.estimate_moments(ingest(content))
        assert "ZDR" not in fields
        assert float(fields.LDRH.mean()) == pytest.approx(-3, abs=0.06)


@both
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("share", [0.5, 0.77, 0.99])
def test_a_truncated_file_gives_its_whole_rays(write, pack, share, ingest):
    content = pack(write([Sweep()]))
    with pytest.warns(UserWarning, match="truncated|no whole ray") as caught:
        cube = ingest(content[: int(share * len(content)) | 1])
    assert any("truncated" in str(warning.message) for warning in caught)
    rays = cube.sizes["azimuth"]
    assert 8 * share - 2 < rays < 8
    np.testing.assert_array_equal(cube.iq, ingest(content).iq[:, :rays])


def alternate(first, second):
    return lambda count: second if count % 2 else first


@pytest.mark.parametrize(
    ("write", "change", "message"),
    [
        (rvp, {"info": {"fWavelengthCM": 0}}, "give it in a layout"),
        (rvp, {"info": {"iSampleSize": 10**9}}, "limit of 4096"),
        (rvp, {"info": {"note": "x" * 70_000}}, "over 65536 bytes"),
        (rvp, {"header": lambda _: {"iNumVecs": 2**31}}, "limits are 16384 gates"),
        (rvp, {"header": lambda _: {"iVIQPerBin": -1}}, "cannot be true"),
        (iwrf, {"processing": {56: ("2i", 5, 3)}}, "phase-coded.*not cohered"),
        (iwrf, {"header": lambda _: {4: ("i", 2**31 - 1)}}, "limits are 256 to 4194304"),
        (iwrf, {"header": lambda _: {4: ("i", 0)}}, "cannot be true"),
        (iwrf, {"header": lambda _: {112: ("i", 2**30)}}, "cannot be true"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name_before_allocating(write, change, message, ingest):
    content = write([Sweep()], **change)
    tracemalloc.start()
    try:
        with pytest.raises(rf.DataError, match=f"série.*{message}"):
            ingest(content)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@both
def test_memory_does_not_grow_with_the_file(write, tmp_path, monkeypatch):
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 200_000)
    peaks = []
    for rays in (4, 8, 60):
        (path := tmp_path / f"{len(peaks)}").write_bytes(
            write([Sweep(rays=rays, gates=1000, step=0.5)])
        )
        tracemalloc.start()
        rf.process(path, f"{path}.zarr", {"moments": {"method": "pulse_pair"}})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < path.stat().st_size / 4


SEEDS = {
    write: write([Sweep(rays=2, pulses=4, gates=2), Sweep(2, rays=1, pulses=4, gates=3)])
    for write in SIGNS
}
SPLICES = st.one_of(
    st.binary(max_size=4),
    st.sampled_from(
        [
            b"\xff\xff\xff\x7f",
            b"\0\0\0\x80",
            b"\0\0\xc0\x7f",
            b"\0\0\0\0",
            b"-",
            b"nan",
            b"9" * 12,
            b"1e99",
            b"\n",
        ]
    ),
)


@pytest.mark.parametrize("write", SIGNS)
@settings(
    max_examples=250,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(edits=st.lists(st.tuples(st.floats(0, 1), SPLICES, st.booleans()), min_size=1, max_size=4))
def test_a_damaged_file_gives_a_cube_or_a_clear_error(write, edits, tmp_path):
    content = bytearray(SEEDS[write])
    for share, splice, is_inserted in edits:
        at = int(share * len(content))
        content[at : at if is_inserted else at + len(splice)] = splice
    (path := tmp_path / "damaged").write_bytes(content)
    with warnings.catch_warnings(action="ignore"), suppress(rf.DataError):
        cube = rf.io.Recording.scan([Location.of(path)], rf.io.SeriesLayout(pulses=4), None).part(
            {}
        )
        assert cube.iq.count() <= len(content)
        assert cube.pulse_count.max() == cube.sizes["pulse"]


@pytest.mark.parametrize("write", SIGNS)
def test_most_damage_leaves_a_file_readable(write, tmp_path):
    """Most bytes are samples or padding, so the test above cannot pass by refusing every file."""
    read = 0
    for at in np.random.default_rng(0).integers(len(SEEDS[write]), size=30):
        (path := tmp_path / "damaged").write_bytes(
            SEEDS[write][:at] + b"9" + SEEDS[write][at + 1 :]
        )
        with warnings.catch_warnings(action="ignore"), suppress(rf.DataError):
            recording = rf.io.Recording.scan(
                [Location.of(path)], rf.io.SeriesLayout(pulses=4), None
            )
            read += bool(recording.part({}).iq.count())
    assert read > 20


class Rain(Sweep):
    """PHIDP rises by 2 degrees a gate from 60: V is delayed less than H, so its phase leads."""

    def samples(self, sign):
        turns = np.exp(-1j * sign * np.radians(np.outer([0, 1], 60 + 2 * np.arange(self.gates))))
        return super().samples(sign) * turns


@pytest.mark.parametrize(
    ("write", "options", "zdr", "system", "dbz"),
    [
        (rvp, {"info": {"fGdrOffset": -0.4, "fDBzCalibCx": -31}}, -0.4, 0, 0),
        (iwrf, {"calibration": {212: ("f", 0.3), 224: ("f", 60), 280: ("f", 1.5)}}, 0.3, 60, 1.5),
        (radarkit, {}, 0.25, -np.degrees(0.5), None),
    ],
)
def test_rain_recedes_its_phidp_rises_and_corrections_apply(
    write, options, zdr, system, dbz, ingest
):
    fields = rf.estimate_moments(ingest(write([Rain(gates=40, pulses=64)], **options)))
    assert float(fields.VRADH.mean()) == pytest.approx(5, abs=0.1)
    np.testing.assert_allclose(
        fields.PHIDP.mean("azimuth")[0], 60 + 2 * np.arange(40) - system, atol=1
    )
    assert float(fields.ZDR.mean()) == pytest.approx(2 + zdr, abs=0.05)
    base = BASE_DBZ[0] + dbz if dbz is not None else 40 - 30 - decibels(250 / 150)
    found = fields.DBZH - fields.SNRH - 20 * np.log10(fields.range.where(fields.range > 0) / 1000)
    assert float(found.mean()) == pytest.approx(base, abs=0.01)


def test_a_base_without_a_noise_level_still_gives_reflectivity(ingest):
    with pytest.warns(UserWarning, match="no noise level"):
        fields = rf.estimate_moments(ingest(rvp([Sweep()], info={"fNoiseDBm": "nan nan"})))
    np.testing.assert_allclose(
        fields.DBZH, fields.SNRH - 35 + 20 * np.log10(fields.range / 1e3), atol=1e-3
    )


class Swapped(Sweep):
    def samples(self, sign):
        samples = super().samples(sign).copy()
        samples[:, 1::2] = samples[:, 1::2, ::-1].copy()
        return samples


def test_iwrf_with_swapped_receivers_and_with_v_alone(ingest):
    flags = alternate({120: ("i", 1)}, {120: ("i", 0)})
    cube = ingest(iwrf([Swapped(gates=40)], processing={56: ("i", 6)}, header=flags))
    check_samples(cube.iq[0], Sweep(gates=40), -1)
    assert float(rf.estimate_moments(cube).RHOHV.mean()) == pytest.approx(1, abs=0.01)
    alone = Sweep(channels=1)
    for content in (
        iwrf([alone], processing={128: ("i", 2)}),
        rvp([alone], info={"iPolarization": 1}),
    ):
        assert list(ingest(content).polarization) == ["V"]


def test_the_scheme_is_judged_by_the_pulses(ingest):
    xr.testing.assert_equal(ingest(rvp([Sweep()], info={"iMajorMode": 15})), ingest(rvp([Sweep()])))
    phases = np.cumsum(np.arange(128) ** 2 * 4096) % 65536
    coded = ingest(rvp([Sweep()], info={"iMajorMode": 2}, header=lambda n: {"iTxPhase": phases[n]}))
    np.testing.assert_allclose(coded.transmit_phase.values.ravel()[:32], phases[:32] * 360 / 65536)
    staggered = ingest(rvp([Sweep()], header=lambda n: intervals(lambda k: 1 + k % 2 / 2, n)))
    np.testing.assert_allclose(staggered.pulse_time[:4], [0, 1e-3, 2.5e-3, 3.5e-3])
    for content in (
        rvp([Sweep()], info={"iPolarization": 2}, header=lambda n: {"iPolarBits": 1 - n % 2}),
        iwrf(
            [Sweep()], processing={56: ("i", 4)}, header=alternate({120: ("i", 1)}, {120: ("i", 0)})
        ),
    ):
        assert rf.estimate_moments(ingest(content)).polarization_mode == "hv_alt"


def test_a_gate_count_that_varies_and_a_flagged_gap(ingest):
    ragged = iwrf(
        [Sweep()],
        header=lambda n: {
            108: ("3i", 6 - (n % 5 == 0), 2, 1),
            140: ("2i", 0, 12 - 2 * (n % 5 == 0)),
        },
    )
    assert rf.estimate_moments(ingest(ragged)).VRADH[..., :5].notnull().all()
    with pytest.warns(UserWarning, match="16 pulses fill no whole ray"):
        assert (
            ingest(rvp([Sweep()], header=lambda n: {"iFlags": 2 * (n == 20)})).sizes["azimuth"] == 7
        )


@both
def test_cuts_overruns_and_an_rhi_after_a_ppi(write, ingest):
    cuts = ingest(write([Sweep(0.5, 0, 9, 40, 4, prt=3e-3), Sweep(0.5, 0, 9, 40, 4)]))
    np.testing.assert_allclose(cuts.prt, [3e-3, 1e-3])
    assert ingest(write([Sweep(0.5, 0, 4, 91, 4)])).sizes["elevation"] == 1
    nod = [Sweep(tilt, 45, 0, 1, 4) for tilt in 2 + 0.5 * np.arange(40)]
    cube = ingest(
        write(
            [Sweep(0.5, 0, 9, 40, 4), *nod],
            header=lambda _: {76: ("i", 0)} if write is iwrf else {},
        ),
        pulses=4,
    )
    assert list(cube.sweep_mode) == ["azimuth_surveillance", "rhi"]
    assert list(cube.fixed_angle) == [0.5, 45]
    np.testing.assert_allclose(cube.ray_elevation[1], 2 + 0.5 * np.arange(40), atol=0.01)


@pytest.mark.parametrize("version", [5, 6, 7, 8])
def test_radarkit_in_every_version(version, ingest):
    cube = ingest(radarkit([Sweep()], version), pulses=16)
    check_samples(cube.iq[0] / 1e6, Sweep(), 1)
    np.testing.assert_allclose(cube.range, 250 * np.arange(6))
    assert (cube.latitude, cube.doppler_sign, cube.instrument_name) == (35.2, 1, "Test site")


def test_raw_radarkit_pulses_go_through_their_own_waveform(ingest):
    cube = ingest(radarkit([Sweep()], is_raw=True), pulses=16)
    response = np.correlate(CHIRP, CHIRP, "full")
    expected = np.apply_along_axis(np.convolve, -1, 1e6 * Sweep().samples(1), response)[..., 12:18]
    np.testing.assert_allclose(
        cube.iq[0, :, :6].transpose("azimuth", "pulse", ...).values.swapaxes(2, 3), expected, atol=2
    )


@pytest.mark.parametrize(
    "write", [rvp, partial(iwrf, encoding=2), partial(iwrf, order=">", encoding=3)]
)
def test_a_compact_cube_is_no_larger_than_its_file_and_loses_nothing(write, tmp_path):
    (raw := tmp_path / "raw").write_bytes(write([Sweep(gates=300, rays=30)]))
    compact, plain = (rf.ingest(raw, tmp_path / f"{flag}", compact=flag) for flag in (True, False))
    xr.testing.assert_equal(compact.compute(), plain.compute())
    assert (
        sum(file.stat().st_size for file in (tmp_path / "True").rglob("*") if file.is_file())
        < raw.stat().st_size
    )
    products = [
        rf.process(tmp_path / name, tmp_path / f"{name}.fields")
        for name in ("raw", "True", "False")
    ]
    xr.testing.assert_equal(products[0].compute(), products[1].compute())
    xr.testing.assert_equal(products[0].compute(), products[2].compute())


def test_info_prints_what_a_raw_file_says(cli, tmp_path):
    (raw := tmp_path / "raw.bz2").write_bytes(bz2.compress(rvp(VOLUME)))
    text = cli("info", raw).out
    for fact in ("Vaisala RVP", "Test site", "wavelength: 0.0533 m", "2024-05-01", "sweep 2"):
        assert fact in text
