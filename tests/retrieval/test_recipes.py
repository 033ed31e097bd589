"""The three steps in recipes: from I/Q and from stored products, to files and pictures."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
import xradar
from references import typhoon
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow.pipeline._runner import _planning

pytestmark = pytest.mark.slow

LATER = {"dealias": {}, "kdp": {}, "attenuation": {"freezing_level": 5000}}
MOMENTS = {"moments": {"method": "pulse_pair"}}
ADDED = ["VRADDH", "KDP", "PHIDP_filtered", "PIA", "DBZH_corrected", "ZDR_corrected"]


@pytest.fixture
def cube(tmp_path, monkeypatch):
    """Three sweeps of rain in a wind of 30 m/s, stored in parts of a few rays."""
    monkeypatch.setattr(rf.cube._chunks, "CHUNK_BYTES", 200_000)
    monkeypatch.setattr(_planning, "PART_CELLS", 4 * 36 * 60)
    axes = {"elevation": [0.5, 1.5, 2.5], "azimuth": np.arange(0, 360, 10.0)}
    grid = xr.Dataset(coords=axes | {"range": 500.0 * np.arange(1, 61)})
    zero = xr.DataArray(0.0, grid.coords, ("elevation", "azimuth", "range"))
    wind, phase = zero + 30 * np.cos(np.radians(grid.azimuth)), zero + 170 + grid.range / 500
    scene = grid.assign(DBZH=zero + 40, VRADH=wind, WRADH=2.0, PHIDP=phase, RHOHV=0.995)
    radar = {"wavelength": 0.053, "prt": 1e-3, "dbz_offset": -35, "time": "2024-05-01"}
    radar |= {"latitude": 40.0, "longitude": -105.0, "altitude": 100.0}
    made = rf.simulate.simulate_cube(scene, pulses=16, dual_polarization=True, **radar).compute()
    rf.write_cube(made, tmp_path / "cube.zarr")
    return made


def test_the_typhoon_from_iq_to_cfradial(data, tmp_path):
    agency = typhoon.agency_fields(data)
    rf.write_cube(typhoon.as_iq(agency, seed=5), tmp_path / "in" / "typhoon.zarr")
    moments = {"method": "auto", "clutter": "regression", "detection": "coherent"}
    recipe = {"moments": moments, "dealias": {}, "kdp": {}, "attenuation": {}}
    report = rf.batch(tmp_path / "in", tmp_path / "out", recipe, export="cfradial1")
    with xr.open_dataset(report.volumes[0].files[0]) as found:
        errors = abs(found.VRADDH.values - agency.VRADH.values[0])
        assert np.sum(errors < 20) > 0.995 * np.isfinite(errors).sum() > 0.95 * agency.VRADH.count()
        errors = found.KDP.values - agency.KDP.values[0]
        assert np.isfinite(errors).sum() > 0.93 * agency.KDP.count()
        assert np.sqrt(np.nanmean(errors**2)) < 0.16
        assert (found.DBZH_corrected - found.DBZH).max() > 8


def test_parts_give_what_the_whole_does(cube, tmp_path, no_compute):
    product = rf.process(tmp_path / "cube.zarr", tmp_path / "product", MOMENTS | LATER)
    assert product.KDP.chunksizes["elevation"] == (1, 1, 1)
    whole = rf.pipeline.apply_recipe(cube, MOMENTS | LATER)
    xr.testing.assert_equal(product.compute(), whole)
    np.testing.assert_allclose(whole.VRADDH.isel(azimuth=0).mean(), 30, atol=0.3)
    np.testing.assert_allclose(whole.KDP.mean(), 1, atol=0.03)
    lazy = rf.estimate_moments(cube.chunk(azimuth=5), method="pulse_pair")
    with no_compute():
        lazy = lazy.radarflow.dealias().radarflow.estimate_kdp()
        lazy = lazy.radarflow.correct_attenuation(freezing_level=5000)
    xr.testing.assert_equal(lazy.compute(), whole)


def test_a_stored_product_as_input(cube, tmp_path):
    assert not rf.batch(tmp_path / "cube.zarr", tmp_path / "moments", MOMENTS).failed
    assert rf.batch(
        tmp_path / "moments", tmp_path / "out", LATER, dry_run=True
    ).estimated_core_seconds
    assert str(rf.batch(tmp_path / "moments", tmp_path / "out", LATER)) == "1 done"
    assert str(rf.batch(tmp_path / "moments", tmp_path / "out", LATER)) == "1 skipped"
    product = rf.open_product(tmp_path / "out" / "cube.zarr").compute()
    xr.testing.assert_equal(product, rf.pipeline.apply_recipe(cube, MOMENTS | LATER))
    recorded = json.loads(product.attrs["radarflow_recipe"])
    assert rf.Recipe.load(recorded) == rf.Recipe.load(MOMENTS | LATER)
    source = tmp_path / "moments" / "cube.zarr"
    assert "KDP" in rf.process(source, tmp_path / "same", MOMENTS | LATER)
    with pytest.raises(rf.SettingsError, match="not made with this recipe's moments"):
        rf.process(source, tmp_path / "other", {"moments": {"method": "ml"}} | LATER)
    archive = rf.estimate_kdp(rf.dealias(rf.open_archive(tmp_path / "moments")))
    for name in ("VRADDH", "KDP"):
        np.testing.assert_array_equal(archive[name][0], product[name])


def test_a_time_series_of_unequal_sweeps_and_its_product(tmp_path):
    sweeps = [Sweep(rays=12, gates=40), Sweep(1.5, rays=7, gates=20, spacing=250.0)]
    (tmp_path / "scan.rvp").write_bytes(rvp(sweeps))
    rf.process(tmp_path / "scan.rvp", tmp_path / "moments", MOMENTS)
    product = rf.process(tmp_path / "moments", tmp_path / "product", {"dealias": {}, "kdp": {}})
    xr.testing.assert_equal(product.VRADDH, product.VRADH)
    assert product.KDP.count() > 0.9 * product.PHIDP.count()
    assert product.attrs["source_files"] == ["scan.rvp"]
    rf.process(tmp_path / "moments", tmp_path / "product", {"dealias": {}, "kdp": {}})


def test_the_fields_reach_exports_and_plots(cube, tmp_path):
    product = rf.pipeline.apply_recipe(cube, MOMENTS | LATER)
    rf.export(product, tmp_path / "a.h5", format="odim")
    sweep = xradar.io.open_odim_datatree(tmp_path / "a.h5")["sweep_0"]
    np.testing.assert_allclose(sweep["VRADDH"].max(), product.VRADDH[0].max())
    with h5py.File(tmp_path / "a.h5") as file:
        nodes = [node for key, node in file["dataset1"].items() if key[-1].isdigit()]
        assert {node["what"].attrs["quantity"].decode() for node in nodes} >= set(ADDED)
    assert set(rf.to_datatree(product)["sweep_2"].data_vars) >= set(ADDED)
    labels = {ax.get_ylabel() for ax in rf.plot.quicklook(product).axes}
    assert labels >= {"VRADDH (m/s)", "KDP (degrees/km)"}
    low, high = rf.plot.ppi(product, "VRADDH").collections[0].get_clim()
    assert -low == high > 30


def test_a_missing_field_or_library_is_refused_before_any_work(cube, tmp_path, monkeypatch):
    rf.write_cube(cube.sel(polarization="H", drop=True), tmp_path / "single.zarr")
    with pytest.raises(rf.SettingsError, match="kdp needs PHIDP"):
        rf.process(tmp_path / "single.zarr", tmp_path / "out", LATER)
    monkeypatch.setitem(sys.modules, "wradlib", None)
    with pytest.raises(rf.SettingsError, match=r"pip install 'radarflow\[retrieval\]'"):
        rf.batch(tmp_path / "cube.zarr", tmp_path / "out", LATER)
    assert not list(tmp_path.glob("out/*"))


def test_a_recipe_imports_neither_library():
    code = (
        "import sys, radarflow as rf; rf.Recipe.load({'dealias': {}, 'kdp': {}}); "
        "assert not {'pyart', 'wradlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
