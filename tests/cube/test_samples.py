"""Stores of each released format keep opening. Never rewrite the samples; add new ones."""

import numpy as np
import pytest
from builders import ROOT
from references.series_files import Sweep

import radarflow as rf

SAMPLES = ROOT / "tests" / "samples" / "format-1"
# One plane wave from 10 degrees, a quarter of a cycle further at each pulse.
WAVE = 10 * np.outer(
    np.exp(-1j * np.pi * np.arange(4) * np.sin(np.radians(10))), 1j ** np.arange(8)
)


def test_the_cube_of_format_1():
    cube = rf.open_cube(SAMPLES / "cube.zarr").compute()
    np.testing.assert_allclose(cube.iq.sel(azimuth=90, range=1000), WAVE, atol=1e-5)
    assert cube.iq.sel(range=2000).isnull().all()
    assert cube.time == np.datetime64("2024-05-01T12:00")
    fields = rf.estimate_moments(rf.beamform(cube, [10], method="fourier"))
    assert fields.VRADH.sel(range=1000).item() == pytest.approx(-10, abs=0.01)


def test_the_product_of_format_1():
    product = rf.open_product(SAMPLES / "product.zarr").compute()
    gate = product.sel(elevation=10, azimuth=90, range=1000)
    assert pytest.approx(-10, abs=0.01) == gate.VRADH
    assert gate.signal_power == pytest.approx(100, rel=0.01)
    assert list(product.quality_flag[0, 0]) == [0, rf.QualityFlag.INVALID_INPUT]


def test_the_cubes_of_format_2():
    staggered = rf.open_cube(SAMPLES.with_name("format-2") / "staggered.zarr")
    assert rf.estimate_moments(staggered).VRADH.values == pytest.approx([30], abs=0.05)
    compact = rf.open_cube(SAMPLES.with_name("format-2") / "compact.zarr")
    written = Sweep(rays=2, gates=3).samples(-1).transpose(0, 3, 2, 1)
    np.testing.assert_allclose(compact.iq[0], written, rtol=5e-4, atol=4e-7)
