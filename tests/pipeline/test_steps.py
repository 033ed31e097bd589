"""The runner knows a step only by its row in the table, so toy steps run like real ones."""

import numpy as np
import pytest
import xarray as xr
from builders import small_beam_cube

import radarflow as rf
from radarflow._settings import Settings
from radarflow.cube import Step
from radarflow.pipeline import _recipe
from radarflow.pipeline._runner import _planning

MOMENTS = {"moments": {"method": "pulse_pair"}}


class Reach(Settings):
    rays: int = 1


class ToyRecipe(rf.Recipe):
    first: Reach | None = None
    second: Reach | None = None


@pytest.fixture
def table(monkeypatch, small_chunks):
    """Put steps before and after the moments."""

    def install(before=(), after=()):
        monkeypatch.setattr(_recipe, "STEPS", (*before, _recipe.MOMENTS, *after))

    monkeypatch.setattr(_planning, "PART_CELLS", 6 * 9)
    return install


def mixing(name, variable, is_circle):
    """Adds to each ray the one ``rays`` before it, and twice the one as far after."""

    def run(data, options):
        values = data[variable]
        if is_circle:
            near = [values.roll(azimuth=n * options.rays) for n in (1, -1)]
        else:
            near = [values.shift(azimuth=n * options.rays, fill_value=0) for n in (1, -1)]
        return data.assign({variable: (values + near[0] + 2 * near[1]).astype(values.dtype)})

    return Step(name, Reach, run, overlap=lambda _, options: {"azimuth": options.rays})


def stored(tmp_path, step=10):
    cube = small_beam_cube(rays=36).assign_coords(azimuth=step * np.arange(36.0))
    rf.write_cube(cube, tmp_path / "cube")
    return cube


@pytest.mark.slow
@pytest.mark.parametrize("is_circle", [True, False])
@pytest.mark.parametrize(("variable", "stages"), [("iq", {"0"}), ("SQIH", {"0", "1"})])
def test_parts_read_their_neighbours(table, tmp_path, computed, is_circle, variable, stages):
    steps = [mixing(name, variable, is_circle) for name in ("first", "second")]
    table(**{"before" if variable == "iq" else "after": steps})
    cube = stored(tmp_path, 10 if is_circle else 2)
    recipe = ToyRecipe.load(MOMENTS | {"first": {"rays": 2}, "second": {"rays": 1}})
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe)
    xr.testing.assert_equal(product.compute(), rf.pipeline.apply_recipe(cube, recipe))
    assert product.SQIH.data.numblocks[1] > 1
    assert {name[0] for name in computed} == stages
    assert rf.batch(
        tmp_path / "cube", tmp_path / "out", recipe, dry_run=True
    ).estimated_core_seconds


@pytest.mark.slow
@pytest.mark.parametrize("place", ["before", "after"])
@pytest.mark.parametrize("pick", [slice(None, None, 5), slice(None, None, -1)])
def test_a_dimension_that_a_step_changes_is_not_cut(table, tmp_path, place, pick):
    table(**{place: [Step("first", Reach, lambda data, _: data.isel(azimuth=pick))]})
    cube, recipe = stored(tmp_path), ToyRecipe.load(MOMENTS | {"first": {}})
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe)
    xr.testing.assert_equal(product.compute(), rf.pipeline.apply_recipe(cube, recipe))


def test_a_step_learns_once_even_across_a_kill(table, tmp_path, interrupt):
    lessons = []

    def learn(data, _):
        lessons.append(data.iq.chunks is not None)
        return {"peak": float(abs(data.iq).max())}

    def run(data, _, peak):
        return data.assign(iq=data.iq / np.float32(peak), peaks=("receiver", [peak, 1j * peak]))

    table(before=[Step("first", Reach, run, learn=learn)])
    cube, recipe = stored(tmp_path), ToyRecipe.load(MOMENTS | {"first": {}})
    interrupt(2, tmp_path / "cube", tmp_path / "product", recipe)
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe).compute()
    assert lessons == [True]
    assert product.peaks[0] == abs(cube.iq).max()
    xr.testing.assert_equal(product, rf.pipeline.apply_recipe(cube, recipe))


@pytest.mark.filterwarnings("ignore:a sweep's echo")
def test_a_run_resumes_between_sweeps(tmp_path, small_chunks, monkeypatch, interrupt, computed):
    monkeypatch.setattr(_planning, "PART_CELLS", 1)
    cube, recipe = stored(tmp_path), MOMENTS | {"dealias": {}}
    whole = rf.process(tmp_path / "cube", tmp_path / "whole", recipe)
    assert computed[-2:] in (["1-0", "1-1"], ["1-1", "1-0"])
    interrupt(len(computed) - 1, tmp_path / "cube", tmp_path / "product", recipe)
    computed.clear()
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe)
    assert computed == ["1-1"]
    xr.testing.assert_equal(product, whole)
    xr.testing.assert_equal(product.compute(), rf.pipeline.apply_recipe(cube, recipe))
