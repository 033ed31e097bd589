"""Focusing recorded echoes: open ends, blocks, windows, looks and the Doppler centroid."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from builders import ROOT, decibels, white
from references.plain_sar import point_echoes
from references.sar_problems import TARGET, bump
from scipy.io import loadmat

import radarflow as rf
from radarflow.sar import _strip

pytestmark = pytest.mark.slow

RADARSAT = ROOT / "examples" / "sar" / "radarsat1.yaml"
SYSTEMS = [rf.sar.System(), rf.sar.System(doppler_centroid=500, bandwidth=-1e8)]


def point_at(system, row, column, shape=(900, 400)):
    """The echoes of a point at this pixel, which may lie outside the image."""
    grid = rf.sar.focus(np.zeros(shape, complex), system=system)
    along = float(grid.azimuth[0]) + row * system.azimuth_spacing
    return point_echoes(system, float(grid.range[0]) + column * system.range_spacing, along, shape)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_point_has_the_gain_and_phase_of_a_matched_filter(system, boundary):
    echoes = point_at(system, 450, 60)
    image = rf.sar.focus(echoes, system=system, boundary=boundary)
    # The filters have unit modulus, but for the chirp's spectrum under the design's unitary DFT.
    expected = np.sqrt(np.any(echoes, axis=1).sum()) * system.pulse_samples / np.sqrt(256)
    assert image[450, 60].item() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("row", "column"), [(450, -50), (-40, 60), (960, 60)])
def test_what_lies_outside_does_not_wrap(system, row, column):
    echoes = point_at(system, row, column)
    wrapped, image = (
        abs(rf.sar.focus(echoes, system=system, boundary=b)) for b in ("periodic", "open")
    )
    assert image.where(wrapped > 0.1 * wrapped.max()).max() < 0.003 * wrapped.max()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(("row", "column"), [(450, 60), (10, 60), (450, 340), (860, 320)])
def test_a_pixels_share_is_what_its_point_keeps(system, row, column):
    image = rf.sar.focus(point_at(system, row, column), system=system, boundary="open")
    whole = rf.sar.focus(point_at(system, 450, 60), system=system, boundary="open")[450, 60]
    kept = abs(image[row, column] / whole) * np.sqrt(whole.range / image.range[column])
    assert float(image.aperture_share[row, column]) == pytest.approx(float(kept), abs=0.03)


@pytest.mark.parametrize("system", SYSTEMS)
def test_blocks_leave_no_seam(system, monkeypatch, no_compute):
    echoes = white(4500, 200).astype(np.complex64)
    padded = np.pad(echoes, ((0, 3500), (0, 0)))
    one_piece = rf.sar.focus(padded, system=system, boundary="open")[:4500]
    monkeypatch.setattr(_strip, "_LEAST_SAMPLES", 0)
    with no_compute():
        lazy = rf.sar.focus(
            xr.DataArray(echoes, dims=("pulse", "sample")).chunk(pulse=700, sample=90),
            system=system,
            boundary="open",
        )
    assert len(lazy.chunks[0]) == 4
    xr.testing.assert_equal(lazy.compute(), rf.sar.focus(echoes, system=system, boundary="open"))
    by_row = (abs(lazy.values - one_piece.values) ** 2).mean(axis=1) / (
        abs(one_piece.values) ** 2
    ).mean()
    assert decibels(by_row.mean()) < -37
    assert decibels(by_row.max()) < -28
    assert np.vdot(one_piece, lazy) / np.vdot(one_piece, one_piece) == pytest.approx(1, abs=5e-4)


def test_memory_does_not_grow_with_the_strip(monkeypatch):
    monkeypatch.setattr(_strip, "_LEAST_SAMPLES", 0)
    peaks = []
    for pulses in (4000, 4000, 40_000):
        echoes = dask.array.ones((pulses, 200), chunks=(500, -1), dtype=np.complex64)
        tracemalloc.start()
        abs(rf.sar.focus(echoes, boundary="open")).max().compute(scheduler="synchronous")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    ("window", "width", "sidelobe"), [("rectangular", 0.886, -13.3), ("hann", 1.44, -31.5)]
)
def test_a_point_measures_as_its_window_says(system, window, width, sidelobe):
    image = rf.sar.focus(
        point_at(system, 450.4, 60.3), system=system, boundary="open", window=window
    )
    point = rf.sar.measure_point(image)
    assert float(point.range - image.range[60]) == pytest.approx(
        0.3 * system.range_spacing, abs=0.1
    )
    assert float(point.azimuth - image.azimuth[450]) == pytest.approx(
        0.4 * system.azimuth_spacing, abs=0.1
    )
    assert float(point.range_resolution) == pytest.approx(width * 1.499, rel=0.04)
    assert float(point.azimuth_resolution) == pytest.approx(
        width * system.azimuth_spacing, rel=0.04
    )
    assert max(point.range_pslr, point.azimuth_pslr) < sidelobe + 1.5


def test_looks_lower_the_speckle_by_their_root():
    image = rf.sar.random_scene(np.ones(256), np.ones(256))
    power = rf.sar.multilook(image.chunk(azimuth=50), azimuth=4, range=2)
    assert power.shape == (64, 128)
    assert float(power.std() / power.mean()) == pytest.approx(8**-0.5, rel=0.04)


@pytest.mark.parametrize("centroid", [40, -420, 610])
def test_the_centroid_of_simulated_echoes(centroid):
    system = rf.sar.System(doppler_centroid=centroid, antenna_length=3)
    scene = (
        white(512, 160)
        * (np.random.default_rng(0).random((512, 160)) < 0.003)
        * (np.arange(160) % 8 == 0)
    )
    echoes = rf.sar.simulate_echoes(scene, system=system, antenna="sinc")
    found = rf.sar.estimate_doppler_centroid(echoes, system=rf.sar.System())
    assert found == pytest.approx(centroid, abs=3)


def test_without_contrast_the_ambiguity_is_the_systems():
    echoes = white(600, 200)
    echoes = (echoes + np.roll(echoes, 1, axis=0)) * np.exp(0.5j * np.arange(600))[:, None]
    with pytest.warns(UserWarning, match="too little contrast"):
        found = rf.sar.estimate_doppler_centroid(echoes, system=rf.sar.System(doppler_centroid=370))
    assert found == pytest.approx(360 + 180 * 0.5 / (2 * np.pi), abs=1)


def test_vancouver(data):
    echoes, system = (
        loadmat(data / "radarsat1" / "CDdata1.mat")["data"],
        rf.sar.System.load(RADARSAT),
    )
    unknown = system.model_copy(update={"doppler_centroid": 0})
    assert rf.sar.estimate_doppler_centroid(echoes, system=unknown) == pytest.approx(-6900, abs=200)
    image = rf.sar.focus(echoes, system=system, boundary="open")
    assert float((image.aperture_share > 0.9999).mean()) == pytest.approx(0.14, abs=0.01)
    # Zeros all round leave nothing to wrap. They move mid-range, and with it the rows and the SRC.
    padded = rf.sar.focus(np.pad(echoes, ((0, 1200), (0, 1500))), system=system)
    padded = padded.reindex_like(image, method="nearest", tolerance=0.1)
    assert decibels(float((abs(image - padded) ** 2).mean() / (abs(image) ** 2).mean())) < -35
    # The chirp resolves 4.4 m at best, and a ship is no point.
    assert 4.3 < rf.sar.measure_point(image).range_resolution < 8


@pytest.mark.parametrize("source", ["npy", "binary", "cube", "workers"])
def test_the_command_reads_what_ingest_reads(cli, tmp_path, source):
    system, echoes = SYSTEMS[0], np.rint(100 * point_at(SYSTEMS[0], 450, 60)).astype(np.complex64)
    (tmp_path / "system.yaml").write_text(system.model_dump_json())
    file, options = tmp_path / "echoes.npy", ["--workers", 1] * (source == "workers")
    np.save(file, echoes)
    if source == "binary":
        echoes.view("f4").astype("i2").tofile(file := tmp_path / "echoes.dat")
        layout = "binary: {dtype: int16}\nsamples: {interleaved: data}\nshape: [-1, 400]\n"
        (tmp_path / "layout.yaml").write_text(layout + "dims: [pulse, sample]")
        options = ["--layout", tmp_path / "layout.yaml"]
    elif source == "cube":
        layout = {"samples": "data", "dims": ["pulse", "range"], "frequency": 5.3e9, "prf": 180}
        rf.ingest(file, file := tmp_path / "cube", layout)
    outcome = cli(
        "sar",
        "focus",
        file,
        "--system",
        tmp_path / "system.yaml",
        "-o",
        tmp_path / "image",
        "--looks",
        3,
        2,
        "--measure",
        *options,
    )
    assert "range_resolution: 1.3" in outcome.out, outcome.err
    stored = xr.open_zarr(tmp_path / "image")
    xr.testing.assert_equal(
        stored.image.compute(), rf.sar.focus(echoes, system=system, boundary="open")
    )
    assert stored.power.shape == (300, 200)
    assert not list(tmp_path.glob("image.*"))


def test_a_system_file_that_lacks_values_names_what_is_assumed(tmp_path):
    lines = [
        line for line in RADARSAT.read_text().splitlines() if not line.startswith(("near", "dopp"))
    ]
    (tmp_path / "system.yaml").write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="near_range 6768 m, doppler_centroid 0 Hz;"):
        rf.sar.focus(np.ones((8, 1400), complex), system=tmp_path / "system.yaml")


def test_the_scale_free_forms_do_not_depend_on_the_length():
    found = []
    for bins in (256, 1024):
        cycles = np.fft.fftshift(np.fft.fftfreq(bins))
        psd, system = (
            np.exp(-0.5 * (cycles / 0.05) ** 2) + 0.01,
            {"range_samples": bins, "azimuth_samples": bins},
        )
        found += [
            float(
                rf.sar.design(
                    psd, psd, system=system, echo_snr_db=-3, relative_similarity=0.08
                ).correlation
            )
        ]
    assert found[0] == pytest.approx(found[1], abs=0.005)
    job = {
        "targets": {"a": {key: list(psd) for key, psd in TARGET.items()}},
        "echo_snr_db": -3,
        "relative_similarity": 0.1,
    }
    one = rf.sar.design(**TARGET, echo_snr_db=-3, relative_similarity=0.1)
    assert rf.sar.study(job).correlation.item() == pytest.approx(float(one.correlation))
    assert float((abs(one.waveform_spectrum - one.reference_spectrum) ** 2).sum()) == pytest.approx(
        12, rel=0.01
    )


def test_a_design_is_scored_on_another_target_as_its_images_show():
    systems, other = rf.sar.compare(**TARGET), (bump(0.3, 0.05) + 0.01, bump(-0.1, 0.1))
    np.testing.assert_allclose(rf.sar.score(systems, **TARGET), systems.correlation)
    joint, target = systems.sel(system="joint"), rf.sar.random_scene(*other)
    scene = target + rf.sar.random_scene(np.ones(256), np.ones(256), seed=1)
    image = rf.sar.focus(rf.sar.simulate_echoes(scene, joint, noise_power=1), joint)
    measured = abs(np.corrcoef(image.values.ravel(), target.values.ravel())[0, 1]) ** 2
    assert float(rf.sar.score(joint, *other)) == pytest.approx(measured, abs=0.015)


def test_echoes_over_range_and_azimuth_are_not_transposed(cli, tmp_path):
    echoes = point_at(SYSTEMS[0], 150, 60, (300, 200))
    named = xr.DataArray(echoes.T, dims=("range", "azimuth"))
    expected = rf.sar.focus(echoes, system=SYSTEMS[0], boundary="open")
    xr.testing.assert_allclose(rf.sar.focus(named, system=SYSTEMS[0], boundary="open"), expected)
    named.to_dataset(name="echoes").to_zarr(tmp_path / "a.zarr", consolidated=False)
    (system := tmp_path / "system.yaml").write_text(SYSTEMS[0].model_dump_json())
    run = cli("sar", "focus", tmp_path / "a.zarr", "--system", system, "-o", tmp_path / "b.zarr")
    assert run.status == 0, run.err
    assert xr.open_zarr(tmp_path / "b.zarr", consolidated=False).sizes["azimuth"] == 300
