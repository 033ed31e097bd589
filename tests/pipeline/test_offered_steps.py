"""Steps from other packages: the example as pip installs it, and small ones written here."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from builders import ROOT, small_beam_cube

import radarflow as rf
from radarflow.pipeline import _offered_steps, _recipe

pytestmark = pytest.mark.slow

MOMENTS = {"moments": {"method": "pulse_pair"}}
SOURCE = """
import pydantic, radarflow as rf

class Options(pydantic.BaseModel):
    rays: int = 1

def run(data, options):
    return data.assign(turned=data.SQIH.roll(azimuth=options.rays))

STEP = rf.Step("turn", Options, run)
PINNED = rf.Step("turn", Options, run, version="7")
"""


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Install a package, or another version of it, as its metadata and one module."""
    (site := tmp_path / "site").mkdir()
    (site / "turning.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(site)

    def install(version="1", target="turning:STEP", package="turning"):
        (info := site / f"{package}-0.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
        (info / "entry_points.txt").write_text(f"[radarflow.steps]\nturn = {target}\n")
        os.utime(site, (0, len(list(site.iterdir()))))
        _offered_steps.installed_step.cache_clear()

    return install


def test_the_example_is_installed_and_runs_on_a_cluster(tmp_path):
    package = shutil.copytree(ROOT / "examples" / "rain-rate", tmp_path / "package")
    flags = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *flags, package], cwd=tmp_path, check=True
    )
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    (tmp_path / "recipe.yaml").write_text("moments: {method: pulse_pair}\nrain_rate: {a: 300}\n")
    paths = filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")])
    command = ["process", "cube", "-o", "product", "--recipe", "recipe.yaml", "--workers", "1"]
    subprocess.run(
        [sys.executable, "-m", "radarflow", *command],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        check=True,
    )
    product = rf.open_product(tmp_path / "product").compute()
    np.testing.assert_allclose(10 * np.log10(300 * product.RATE**1.6), product.DBZH, atol=1e-3)
    assert product.attrs["radarflow_step_versions"] == '{"rain_rate": "1.0"}'
    assert '"rain_rate":{"a":300.0,"b":1.6}' in product.attrs["radarflow_recipe"]


def test_update_compares_the_options_and_the_version(offer, tmp_path, small_chunks):
    rf.write_cube(small_beam_cube(rays=36, time="2024-05-01"), tmp_path / "in" / "a.zarr")

    def updated(**options):
        recipe = MOMENTS | {"turn": options}
        return str(rf.batch(tmp_path / "in", tmp_path / "out", recipe, update=True))

    offer()
    assert [updated(), updated(rays=1), updated(rays=2)] == ["1 done", "1 skipped", "1 done"]
    offer("2")
    assert [updated(rays=2), updated(rays=2)] == ["1 done", "1 skipped"]
    offer("2", "turning:PINNED")
    assert updated(rays=2) == "1 done"
    offer("3", "turning:PINNED")
    assert updated(rays=2) == "1 skipped"
    archive = rf.open_archive(tmp_path / "out")
    # It declares nothing whole, and yet meets no seam between parts.
    np.testing.assert_array_equal(archive.turned, archive.SQIH.roll(azimuth=2))
    assert archive.version.item().endswith(", turn 7")


def test_a_worker_with_another_version_refuses(offer):
    offer()
    recipe = rf.Recipe.load({"turn": {}})
    offer("2")
    with pytest.raises(rf.SettingsError, match="has version 2 here; install its version 1"):
        rf.pipeline.apply_recipe(small_beam_cube(), recipe)


@pytest.mark.parametrize(
    ("target", "recipe", "message"),
    [
        ("turning:STEP", {"trun": {}}, "did you mean 'turn'"),
        ("turning:STEP", {"turning:STEP": {}}, "unknown key"),
        ("turning:STEP", {"turn": {"ray": 2}}, "turn: unknown key 'ray'; did you mean 'rays'"),
        ("turning:STEP", {"turn": {"rays": "many"}}, "turn: rays: should be a valid integer"),
        ("turning:run", {"turn": {}}, "is not an rf.Step"),
        ("absent:STEP", {"turn": {}}, "cannot be loaded.*reinstall turning"),
    ],
)
def test_mistakes_are_named(offer, target, recipe, message):
    offer(target=target)
    with pytest.raises(rf.SettingsError, match=message):
        rf.Recipe.load(recipe)


def test_two_packages_may_not_offer_one_name(offer):
    offer()
    offer(target="turning:PINNED", package="other")
    with pytest.raises(rf.SettingsError, match="each offer it"):
        rf.Recipe.load({"turn": {}})


def test_packages_are_searched_only_for_an_unknown_key(monkeypatch):
    monkeypatch.setattr(_recipe, "offers", lambda: pytest.fail("searched"))
    assert rf.Recipe.load(MOMENTS | {"dealias": {}}).dealias is not None
