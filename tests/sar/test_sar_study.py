import numpy as np
import pytest
import xarray as xr
import yaml
from builders import ROOT
from references.sar_problems import TARGET

import radarflow as rf
from radarflow.sar import _study

EXAMPLE = ROOT / "examples" / "sar" / "job.yaml"
GOOD = {name: psd.tolist() for name, psd in TARGET.items()}
JOB = {"targets": {"good": GOOD}, "snr_db": [0, 10]}


@pytest.fixture
def made(monkeypatch):
    """The SNR of each design that is made. Those listed in ``failing`` raise."""

    class Log(list):
        failing = ()

    def spy(problem, settings):
        log.append(settings.snr_db)
        if settings.snr_db in log.failing:
            raise ArithmeticError("no luck")
        return designed(problem, settings)

    log, designed = Log(), _study.designed
    monkeypatch.setattr(_study, "designed", spy)
    return log


@pytest.mark.slow
def test_the_example_runs_on_a_cluster_and_matches_single_designs(cli, tmp_path):
    outcome = cli("sar", "design", EXAMPLE, "-o", tmp_path / "study.zarr", "--workers", 2)
    assert outcome.status == 0, outcome.err
    assert "0.6769" in outcome.out
    study = rf.sar.open_study(tmp_path / "study.zarr")
    assert study.correlation.sizes == {"target": 1, "snr_db": 3, "scr_db": 2, "similarity": 2}
    found = study.sel(target="two_lobes", snr_db=10, scr_db=-10, similarity=1)
    single = rf.sar.design(**TARGET, snr_db=10, scr_db=-10, similarity=[np.inf] * 3)
    assert found.range_similarity == np.inf
    assert float(found.correlation) == pytest.approx(float(single.correlation), abs=1e-5)
    assert xr.open_zarr(tmp_path / "study.zarr").waveform.dtype == complex


def test_failures_cost_no_other_design_and_only_they_are_run_again(made, tmp_path, cli):
    job = JOB | {"targets": {"good": GOOD, "lost": {"chip": "no such chip.npy"}}}
    (path := tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    made.failing = (10,)
    outcome = cli("sar", "design", path, "-o", tmp_path / "study.zarr")
    assert outcome.status == 1
    for text in ("good, SNR 10 dB", "no luck", "no such chip.npy", "3 of 4 designs failed"):
        assert text in outcome.err
    study = rf.sar.open_study(tmp_path / "study.zarr")
    assert study.correlation.notnull().values.ravel().tolist() == [True, False, False, False]
    with pytest.raises(rf.DataError, match="this design failed"):
        rf.sar.point_response(study.sel(target="good", snr_db=10))

    made.clear()
    made.failing = ()
    np.save(tmp_path / "no such chip.npy", rf.sar.random_scene(**TARGET))
    study = rf.sar.study(path, tmp_path / "study.zarr")
    assert sorted(made) == [0, 10, 10]
    assert study.correlation.notnull().all()


def test_a_rerun_skips_what_is_finished_and_drops_nothing(made, tmp_path):
    first = rf.sar.study(JOB, tmp_path / "study.zarr")
    xr.testing.assert_identical(rf.sar.study(JOB, tmp_path / "study.zarr"), first)
    rf.sar.study(JOB | {"snr_db": [10, 5, 0]}, tmp_path / "study.zarr")
    assert sorted(made) == [0, 5, 10]
    with pytest.raises(rf.StoreError, match="results that this job lacks"):
        rf.sar.study(JOB, tmp_path / "study.zarr")
    xr.testing.assert_identical(rf.sar.study(JOB, tmp_path / "study.zarr", overwrite=True), first)
    assert len(made) == 5


def test_a_run_cut_short_keeps_its_designs(made, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_study, "write_whole", interrupt)
        with pytest.raises(KeyboardInterrupt):
            rf.sar.study(JOB, tmp_path / "study.zarr")
    resumed = rf.sar.study(JOB, tmp_path / "study.zarr")
    assert len(made) == 2
    xr.testing.assert_identical(resumed, rf.sar.study(JOB))


def test_the_papers_solver_and_coloured_clutter_run_in_a_study(tmp_path):
    job = JOB | {"solver": "cvxpy", "similarity": [0, 1, 1], "clutter": GOOD, "scr_db": 3}
    study = rf.sar.study(job, tmp_path / "study.zarr")
    xr.testing.assert_identical(rf.sar.study(job, tmp_path / "study.zarr"), study)
    single = rf.sar.design(**TARGET, similarity=[0, 1, 1], scr_db=3, clutter_psd=[*TARGET.values()])
    assert study.correlation.sel(snr_db=0).item() == pytest.approx(
        float(single.correlation), abs=1e-3
    )


def test_focus_takes_its_filters_from_a_study(cli, tmp_path):
    design = rf.sar.study(JOB, tmp_path / "study.zarr").sel(snr_db=10)
    echoes = rf.sar.simulate_echoes(np.eye(32, 128), design)
    np.save(tmp_path / "echoes.npy", echoes)
    command = "sar", "focus", tmp_path / "echoes.npy", "-o", tmp_path / "image.zarr"
    assert "give --system, or --design" in cli(*command).err
    command += "--design", tmp_path / "study.zarr"
    assert "--choose snr_db=0" in cli(*command).err
    assert cli(*command, "--choose", "snr_db=7").status == 2
    assert cli(*command, "--choose", "snr_db=10").status == 0
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "image.zarr").image, rf.sar.focus(echoes, design, boundary="open")
    )
    assert "--overwrite" in cli(*command, "--choose", "snr_db=10").err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snr_db": [0, 0]}, "repeats a value"),
        ({"targets": {"half": {"range_psd": [1]}}}, "give either"),
        ({"snr_db": np.arange(400) / 10, "scr_db": np.arange(400) / 10}, "split the job"),
    ],
)
def test_bad_jobs_are_refused(change, message):
    with pytest.raises(rf.SettingsError, match=message):
        rf.sar.study(JOB | change)
