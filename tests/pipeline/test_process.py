import json

import dask
import pytest
import xarray as xr
from builders import SMALL_GRID, small_array_cube, small_beam_cube

import radarflow as rf

pytestmark = pytest.mark.slow

RECIPE = {"beamform": {"elevations": SMALL_GRID}}


def test_the_product_is_the_chain_on_any_scheduler(source, tmp_path):
    expected = rf.estimate_moments(rf.beamform(small_array_cube(rays=12), SMALL_GRID))
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_equal(
            rf.pipeline.apply_recipe(rf.open_cube(source), RECIPE).compute(), expected
        )
    rf.process(source, tmp_path / "threads", RECIPE)
    rf.process(source, tmp_path / "cluster", RECIPE, workers=2, progress=True)
    for name in ("threads", "cluster"):
        xr.testing.assert_equal(xr.open_zarr(tmp_path / name).compute(), expected)


def test_the_product_records_how_it_was_made(source, tmp_path):
    product = rf.process(source, tmp_path / "product", RECIPE)
    assert product.DBZH.dims == ("elevation", "azimuth", "range")
    assert product.quality_flag.dtype == "uint32"
    assert rf.Recipe.load(json.loads(product.radarflow_recipe)) == rf.Recipe.load(RECIPE)
    assert product.radarflow_version == rf.__version__
    assert product.radarflow_source == str(source)


def test_the_whole_chain_is_lazy(no_compute):
    cube = small_array_cube(rays=36).chunk(azimuth=5)
    with no_compute():
        product = rf.pipeline.apply_recipe(cube, RECIPE | {"deconvolve": {"beamwidth": 20}})
    assert (product.DBZH_unsharpened != product.DBZH).any()


def test_the_recipe_must_suit_the_cube(source, tmp_path):
    with pytest.raises(rf.SettingsError, match="needs a step"):
        rf.process(source, tmp_path / "product")
    with pytest.raises(rf.SettingsError, match="remove 'beamform'"):
        rf.pipeline.apply_recipe(small_beam_cube(), RECIPE)


def test_the_input_is_never_replaced(source):
    with pytest.raises(FileExistsError, match="not a product"):
        rf.process(source, source, RECIPE, overwrite=True)
