import tracemalloc

import dask
import numpy as np
import pytest
import sigmf
import xarray as xr
from builders import white

import radarflow as rf
from radarflow.spaceborne import KOBAYASHI, Instrument, usable_intervals, velocity_accuracy
from radarflow.spaceborne._train import Train

pytestmark = pytest.mark.slow

INTERVALS = [60e-6, 100e-6, 120e-6, 150e-6, 200e-6]
# From a separate prototype, at -10, -5, 0 and 10 dB.
SIMULATED = [
    [1.10, 0.40, 0.19, 0.11],
    [2.18, 0.68, 0.32, 0.18],
    [2.61, 1.23, 0.50, 0.27],
    [2.72, 2.16, 1.39, 0.69],
    [2.25, 2.21, 2.11, 2.03],
]
FORMULA = [
    [1.05, 0.39, 0.19, 0.11],
    [1.75, 0.66, 0.32, 0.18],
    [2.68, 1.02, 0.49, 0.27],
    [6.22, 2.35, 1.13, 0.62],
    [42.2, 16.0, 7.67, 4.22],
]


def test_the_papers_case():
    study = velocity_accuracy(
        pulse_interval=INTERVALS, snr_db=[-10, -5, 0, 10], trials=10_000, seed=0
    )
    np.testing.assert_allclose(study.simulated, SIMULATED, rtol=0.05)
    np.testing.assert_allclose(study.perturbation, FORMULA, rtol=0.005, atol=0.005)
    np.testing.assert_allclose(study.noise_limit[:, 0] * INTERVALS, 455e-6, rtol=0.002)
    assert study.is_noise[-1].all()
    assert not study.is_noise[:2].any()
    assert study.perturbation_fails[-1].all()
    assert not study.perturbation_fails[:, -1][:3].any()
    assert (study.cramer_rao <= study.perturbation * 1.001).all()


def test_the_stream_agrees_and_fixed_amplitudes_flatter_a_strong_signal():
    stream, fixed = (
        velocity_accuracy(1e-4, [-5, 10], trials=4000, generator=name).simulated[0]
        for name in ("stream", "fixed_amplitude")
    )
    np.testing.assert_allclose(stream, [0.68, 0.18], rtol=0.05)
    # Their periodogram does not fade, so only the noise terms of the formula remain.
    rho = np.exp(-((1e-4 / KOBAYASHI.coherence_time) ** 2))
    phase = np.sqrt((0.1**2 + 0.2 * (1 - rho**4)) / (2 * 1309)) / rho
    assert fixed[1] == pytest.approx(phase * KOBAYASHI.wavelength / (4e-4 * np.pi), rel=0.1)


@pytest.mark.parametrize("period", [None, 100e-6, 222e-6])
def test_against_the_exact_covariance(period):
    distance = 200 * 7640 * (period or 60e-6)
    study = velocity_accuracy(
        60e-6, 5, distance=distance, pair_repetition=period, trials=8000
    ).squeeze()
    times = (
        60e-6 * np.arange(201)
        if period is None
        else np.add.outer([0, 60e-6], period * np.arange(200)).ravel()
    )
    delays = np.subtract.outer(times, times) * 4 * np.pi / KOBAYASHI.wavelength
    signal = np.exp(-0.5 * (3.85 * delays) ** 2)
    covariance = signal + 10**-0.5 * np.eye(times.size)
    ratio = np.linalg.solve(covariance, 1j * delays * signal)
    assert float(study.cramer_rao) == pytest.approx(np.trace(ratio @ ratio).real ** -0.5, rel=0.01)
    x = white(8000, times.size) @ np.linalg.cholesky(covariance).T
    velocity = (
        np.angle(np.sum(x[:, -200:] * x[:, :200].conj(), axis=1))
        * float(study.unambiguous_velocity)
        / np.pi
    )
    assert float(study.simulated) == pytest.approx(velocity.std(), rel=0.04)
    assert float(study.perturbation) == pytest.approx(velocity.std(), rel=0.04)


def test_the_sampling_error_is_the_scatter_between_seeds():
    studies = xr.concat(
        [velocity_accuracy(1e-4, 0, distance=[100], trials=200, seed=n) for n in range(60)], "seed"
    )
    assert float(studies.simulated.std()) == pytest.approx(
        float(studies.sampling_error.mean()), rel=0.3
    )


def test_neither_workers_nor_trials_cost_anything():
    with dask.config.set(scheduler="synchronous"):
        tracemalloc.start()
        serial = velocity_accuracy(1e-4, 0, trials=10_000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 10_000 * 1309 * 8 / 10
    xr.testing.assert_identical(serial, velocity_accuracy(1e-4, 0, trials=10_000))


def test_the_designers_question():
    window = usable_intervals(1.0, [-5, -20], trials=1000)
    longest = window.sel(snr_db=-5, limit="longest")
    assert float(longest.pulse_interval) == pytest.approx(113e-6, rel=0.04)
    assert float(longest.unambiguous_range) == pytest.approx(17e3, rel=0.04)
    assert float(longest.unambiguous_velocity) == pytest.approx(7, rel=0.04)
    assert window.pulse_interval.sel(snr_db=-20).isnull().all()


def test_instruments():
    assert KOBAYASHI.coherence_time == pytest.approx(92e-6, rel=0.005)
    assert Instrument().platform_speed == pytest.approx(7640, rel=0.001)
    assert Instrument(cloud_width=0, wind_width=0).total_width == pytest.approx(3.56, rel=0.005)
    for bad in (
        {"pulse_interval": 100},
        {"distance": 1e-3},
        {"pair_repetition": 5e-5},
        {"instrument": {"frequency": 94}},
    ):
        with pytest.raises(rf.SettingsError, match=next(iter(bad))):
            velocity_accuracy(**({"pulse_interval": 1e-4, "snr_db": 0} | bad))


@pytest.mark.parametrize("datatype", ["int16", "float32"])
def test_the_command_and_its_recording(cli, tmp_path, datatype):
    job = tmp_path / "job.yaml"
    job.write_text(
        "pulse_interval: [5e-5, 1e-4]\nsnr_db: 0\ntrials: 50\naccuracy: 1\n"
        f"signal: {{samples: 200000, velocity: 2, snr_db: 10, datatype: {datatype}}}"
    )
    outcome = cli("spaceborne", job, "-o", tmp_path / "out")
    assert outcome.status == 0
    assert "simulated(m/s)" in outcome.out
    assert "0 clipped" in outcome.out
    assert xr.open_zarr(tmp_path / "out" / "study.zarr").simulated.shape == (2, 1)
    assert len(list((tmp_path / "out").glob("figure-[34].png"))) == 2
    assert cli("spaceborne", job, "-o", tmp_path / "out").status == 1

    recording = sigmf.sigmffile.fromfile(str(tmp_path / "out" / "signal.sigmf-meta"))
    recording.validate()
    assert (
        cli("ingest", tmp_path / "out" / "signal.sigmf-meta", "-o", tmp_path / "cube").status == 0
    )
    cube = rf.open_cube(tmp_path / "cube")
    ours, theirs = cube.iq.values.ravel(), recording.read_samples()
    np.testing.assert_allclose(ours / abs(ours).max(), theirs / abs(theirs).max(), atol=1e-5)
    assert np.mean(abs(ours) ** 2) == pytest.approx(1.1, rel=0.02)
    fields = rf.estimate_moments(cube.assign(noise_power=0.1), method="pulse_pair")
    assert float(fields.VRADH.mean()) == pytest.approx(2, abs=0.05)


def test_clipping_is_counted(tmp_path):
    with pytest.warns(UserWarning, match="2 samples"):
        clipped = rf.io.write_sigmf(
            [[0.5, 2, -3j], [1j]], tmp_path / "a", sample_rate=1e4, frequency=9e10, full_scale=1
        )
    assert clipped == 2
    assert list(np.fromfile(tmp_path / "a.sigmf-data", "<i2")) == [
        16384,
        0,
        32767,
        0,
        0,
        -32767,
        0,
        32767,
    ]


def test_the_shortest_interval_is_bracketed_or_said_not_to_be():
    window = usable_intervals(1.0, reflectivity_dbz=[-20, 20], trials=300).sel(limit="shortest")
    assert list(window.is_bracketed) == [True, False]
    shortest = float(window.pulse_interval[0])
    assert velocity_accuracy(shortest, -5, trials=300).simulated.item() == pytest.approx(
        1, rel=0.12
    )
    ended = usable_intervals(1.0, 10, pulse_interval=[4e-5, 6e-5], trials=100)
    assert not ended.is_bracketed.sel(limit="longest")


def test_the_marks_stay_set_where_the_theory_has_ended():
    study = velocity_accuracy(np.linspace(8e-5, 2.5e-4, 18), [-10, -5], trials=1000)
    assert (study.perturbation_fails.astype(int).diff("pulse_interval") >= 0).all()
    assert (study.cramer_rao > study.simulated).any()
    assert (study.cramer_rao_fails | (study.cramer_rao < study.simulated)).all()
    assert not study.cramer_rao_fails[0, 1]
    assert len(rf.plot.accuracy_figure(study, theory="cramer_rao").axes) == 1


def test_dbz_needs_the_instruments_sensitivity():
    with pytest.raises(rf.SettingsError, match="noise_dbz"):
        velocity_accuracy(1e-4, reflectivity_dbz=-20, instrument={"altitude": 4e5})


def test_the_command_runs_its_trials_once_and_shows_progress(cli, tmp_path, monkeypatch):
    runs, moments = [], Train.phase_moments
    monkeypatch.setattr(Train, "phase_moments", lambda *given: runs.append(1) or moments(*given))
    (tmp_path / "job.yaml").write_text(
        "pulse_interval: [5e-5, 1e-4]\nreflectivity_dbz: -20\ntrials: 50"
    )
    assert "2 of 2 batches" in cli("spaceborne", tmp_path / "job.yaml", "-o", tmp_path / "out").err
    assert len(runs) == 2


@pytest.mark.parametrize("grid", [[5e-5, 1e-4, 2e-4], [2e-5, 1e-4, 3e-4]])
def test_a_coarse_grid_gives_the_same_longest_interval(grid):
    longest = usable_intervals(1.0, -5, pulse_interval=grid, trials=1000).sel(limit="longest")
    assert longest.pulse_interval.item() == pytest.approx(113e-6, rel=0.04)
