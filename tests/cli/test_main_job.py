import subprocess
import sys

import numpy as np
import pytest
from builders import ROOT, decibels, small_beam_cube

import radarflow as rf

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "examples"


@pytest.fixture
def run(cli, data, tmp_path):
    """The two commands, on a measured file."""

    def ingest_and_process(file, layout, recipe):
        cube, product = tmp_path / "cube.zarr", tmp_path / "product.zarr"
        if isinstance(recipe, str):
            (tmp_path / "recipe.yaml").write_text(recipe)
            recipe = tmp_path / "recipe.yaml"
        assert (
            cli(
                "ingest", data / file, "-o", cube, "--layout", EXAMPLES / layout, "--overwrite"
            ).status
            == 0
        )
        assert cli("process", cube, "-o", product, "--recipe", recipe, "--overwrite").status == 0
        return rf.open_cube(cube), rf.open_product(product).compute()

    return ingest_and_process


def test_mountaintop(run):
    files = ("mountaintop/t38pre01v1_cpi_6.mat", "mountaintop/layout.yaml")
    cube, classical = run(
        *files,
        "beamform: {method: fourier, elevations: {start: -90, stop: 90, count: 180}}\n"
        "moments: {method: pulse_pair, censor: false}",
    )
    beams = rf.beamform(cube, np.arange(-90, 90, 0.5), method="fourier").compute()
    power = (abs(beams.iq) ** 2).mean(("range", "pulse"))
    assert power.idxmax() == -14.5
    assert decibels(power.max()) == pytest.approx(66.9, abs=0.05)
    assert decibels(14 * beams.noise_power.mean()) == pytest.approx(48, abs=1.5)
    assert classical.VRADH.sel(elevation=-14.5)[:200].median() == pytest.approx(48.3, abs=0.05)

    papers = "beamform: {elevations: {start: -90, stop: 90, count: 60}}"
    for recipe in (papers, EXAMPLES / "mountaintop" / "recipe.yaml"):
        _, product = run(*files, recipe)
        assert product.VRADH.interp(elevation=-14.5)[:200].median() == pytest.approx(48.3, abs=2)
        total, expected = (fields.signal_power.sum() for fields in (product, classical))
        assert abs(decibels(total / expected)) < 0.5
    gains = product.element_gain_amplitude * np.exp(1j * np.radians(product.element_gain_phase))
    beams = rf.beamform(cube.assign(element_gain=gains.variable), power.elevation, method="fourier")
    power = (abs(beams.iq) ** 2).mean(("range", "pulse")).compute()
    assert power.idxmax() == pytest.approx(-14.5, abs=0.5)
    assert decibels(power.max()) == pytest.approx(66.9, abs=0.2)
    assert 0.3 < 2 * decibels(product.element_gain_amplitude).std() < 2
    assert 1 < product.element_gain_phase.std() < 10


def test_ipix_clutter(run):
    file = "ipix/19980223_191919_antstep.mat"
    cube, product = run(file, "ipix/clutter.yaml", "moments: {method: pulse_pair, censor: false}")
    frequency = 2 * product.VRADH / cube.wavelength
    first_lags = (
        (product.signal_power + product.noise_power)
        * product.SQIH
        * np.exp(2j * np.pi * frequency / 1000)
    )
    assert np.angle(first_lags.sum()) * 1000 / (2 * np.pi) == pytest.approx(174, abs=1)
    assert product.range == pytest.approx(3399, abs=0.01)
    for method in ("pse", "auto"):
        _, fitted = run(file, "ipix/clutter.yaml", f"moments: {{method: {method}}}")
        assert abs(fitted.VRADH - product.VRADH).median() < 0.3


def test_ipix_noise(run):
    cube, product = run("ipix/19980205_185421_IPIX.mat", "ipix/noise.yaml", "")
    assert float((abs(cube.iq) ** 2).mean()) == pytest.approx(2, abs=0.01)
    assert product.noise_power.mean() == pytest.approx(2, rel=0.05)
    assert product.VRADH.notnull().mean() < 0.002


def test_ingest_without_a_layout_suggests_one(cli, data, tmp_path):
    outcome = cli("ingest", data / "mountaintop" / "t38pre01v1_cpi_6.mat", "-o", tmp_path / "cube")
    assert outcome.status == 2
    assert "'cpi1': complex64 (6448, 14)" in outcome.out
    assert 'samples: "cpi1"' in outcome.out


def test_info_describes_both_kinds(cli, tmp_path):
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    assert cli("process", tmp_path / "cube", "-o", tmp_path / "product").status == 0
    assert "beam cube, format 1" in cli("info", tmp_path / "cube").out
    described = cli("info", tmp_path / "product").out
    assert all(word in described for word in ("product", "VRADH", "pse", "range 6"))


def test_failures_are_one_line(cli, tmp_path):
    cube, product, recipe = tmp_path / "cube", tmp_path / "product", tmp_path / "recipe.yaml"
    rf.write_cube(small_beam_cube(), cube)
    rf.process(cube, product)
    recipe.write_text("moments: {method: magic}")
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "zarr.json").write_text("{")
    other = tmp_path / "other"
    for status, arguments, message in [
        (2, ("process", cube, "-o", other, "--recipe", recipe), "unknown method 'magic'"),
        (2, ("process", cube, "-o", other, "--recipe", other), "cannot read the recipe"),
        (2, ("process", cube, "-o", other, "--workers", 0), "1 or more"),
        (2, ("ingest", recipe, "-o", other, "--layout", recipe), "moments: unknown key"),
        (1, ("process", product, "-o", other), "is a product, not a cube"),
        (1, ("process", tmp_path / "absent", "-o", other), "there is n"),
        (1, ("process", tmp_path / "broken", "-o", other), "cannot read"),
        (1, ("info", other), "no Zarr store"),
        (
            1,
            ("process", cube, "-o", product, "--recipe", EXAMPLES / "ipix" / "recipe.yaml"),
            "--overwrite",
        ),
    ]:
        outcome = cli(*arguments)
        assert (outcome.status, outcome.out) == (status, ""), arguments
        assert message in outcome.err
        assert outcome.err.count("\n") == 1
    assert not other.exists()


def test_demo_and_simulate(cli, tmp_path):
    outcome = cli("demo", tmp_path)
    assert outcome.status == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    rows = [line.split() for line in outcome.out.splitlines()[1:5]]
    errors = np.array([[float(row[at].rstrip("%")) for at in (-7, -5, -3, -1)] for row in rows])
    uncalibrated, baseline, windowed, auto = errors
    assert (auto < baseline).all()
    assert (baseline < uncalibrated).all()
    assert windowed[2] < baseline[2]
    assert rf.open_product(tmp_path / "product.zarr").DBZH.max() > 55
    assert cli("demo", tmp_path).status == 1
    assert cli("simulate", "-o", tmp_path / "beams", "--pulses", 3).status == 0
    assert rf.open_cube(tmp_path / "beams").sizes["elevation"] == 110


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "radarflow", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "xarray", "dask", "numba", "pydantic"}
