"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
import xarray as xr
import yaml
from builders import ROOT
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow.cube._flags import QualityFlag
from radarflow.cube._variables import VARIABLES

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
TUTORIAL, FIRST_FILE = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "first-file.md"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def follow(page, cli):
    """Do what a page says in the current folder, and return its Python variables."""
    namespace = {}
    for kind, code in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if kind == "python":
            exec(code, namespace)
        elif kind == "yaml":
            Path(code.split()[1]).write_text(code)
        for command in code.splitlines() if kind == "sh" else ():
            outcome = cli(*command.split()[1:])
            assert outcome.status == 0, outcome.err
    return namespace


@pytest.mark.slow
def test_the_tutorial_works_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(TUTORIAL, cli)["strongest"].min() > 50
    assert len(list(tmp_path.glob("products/*/*.png"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("has_clutter", [False, True])
def test_a_first_file_becomes_a_filtered_export(has_clutter, data, cli, tmp_path, monkeypatch):
    """LROSE's file has rain at 8 m/s and no clutter, so our own file shows that the filter ran."""
    monkeypatch.chdir(tmp_path)
    sweep = Sweep(pulses=64, gates=100, clutter=0.2)
    Path("raw").mkdir()
    Path("raw/sweep.rvp").write_bytes(
        rvp([sweep]) if has_clutter else (data / "lrose" / "sim.rvp").read_bytes()
    )
    assert bool(follow(FIRST_FILE, cli)["is_filtered"].any()) == has_clutter
    exported = xr.load_dataset("products/exports/sweep.rvp.nc")
    assert float(exported.VRADH.median()) == pytest.approx(5 if has_clutter else 8, abs=0.3)
    assert (float(exported.CCORH.min()) < -25) == has_clutter
    assert float(exported.altitude) == 1600
    assert Path("products/quicklooks/sweep.rvp.png").exists()


def test_the_first_file_has_the_ready_recipe():
    shown = re.search(r"```yaml\n(.*?)```", FIRST_FILE.read_text("utf-8"), re.DOTALL)[1]
    ready = ROOT / "examples" / "recipes" / "operational-dish.yaml"
    assert yaml.safe_load(shown) == yaml.safe_load(ready.read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page not in (TUTORIAL, FIRST_FILE)],
    ids=lambda page: page.name,
)
def test_examples_run_and_check_their_results(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        assert re.search(r"^assert ", example, re.MULTILINE), "an example must be able to fail"
        exec(compile(example, str(page), "exec"), namespace)


def test_every_parameter_has_an_entry():
    """Two functions pass the options of estimate_moments on, and point to its entries."""
    public = [getattr(rf, name) for name in rf.__all__]
    public += [getattr(p, name) for p in public if inspect.ismodule(p) for name in p.__all__]
    passed_on = inspect.signature(rf.estimate_moments).parameters.keys() - {"cube", "method"}
    lacking = [
        (function.__name__, name)
        for function in filter(inspect.isfunction, public)
        for name in inspect.signature(function).parameters
        if not re.search(rf"^\**{name}\n    \S", inspect.getdoc(function), re.MULTILINE)
        and not (name in passed_on and function in (rf.doppler.fitted_spectrum, rf.plot.spectrum))
    ]
    assert lacking == []


@pytest.mark.slow
def test_the_scripts_that_give_the_figures_can_be_imported():
    names = [path.stem for path in (ROOT / "benchmarks").glob("*.py") if "pyart" not in path.stem]
    assert "bench_storage" in names
    command = [sys.executable, "-E", "-c", f"import {', '.join(names)}"]
    subprocess.run(command, cwd=ROOT / "benchmarks", check=True)


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_every_variable_and_flag_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [
        *VARIABLES,
        *(flag.name.lower() for flag in QualityFlag),
    ]
    assert [name for name in names if f"`{name}`" not in manual] == []
