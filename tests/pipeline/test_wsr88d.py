import warnings

import numpy as np
import pyart
import pytest
from references import wsr88d

import radarflow as rf


@pytest.mark.slow
def test_a_volume_of_surveillance_sz_and_batch_cuts_reaches_py_art(data, tmp_path):
    typhoon = rf.simulate.read_scene(*(data / "typhoon").glob("*.nc")).squeeze()
    scene = wsr88d.stretched(typhoon, rays=40, spacing=1000.0)
    wsr88d.write_volume(scene, tmp_path / "raw" / "volume")
    layout = {"volume": "folder", "latitude": 26.15, "longitude": 127.76, "altitude": 200}
    report = rf.batch(tmp_path / "raw", tmp_path / "out", layout=layout, export=["cfradial1"])
    assert not report.failed
    with warnings.catch_warnings(action="ignore"):
        radar = pyart.io.read_cfradial(report.volumes[0].files[0])
    assert radar.nsweeps == 3
    truth = scene.transpose("azimuth", "range").reindex(
        range=radar.range["data"], method="nearest", tolerance=1
    )
    has_echo, trip = (
        (truth.DBZH + truth.VRADH + truth.WRADH).notnull().values,
        radar.range["data"] // 148e3,
    )
    # Near the threshold only the gates that read high are detected.
    is_strong = (truth.DBZH > 25).values
    for sweep, least in ((1, (0.85, 0.7)), (2, (0.6, 0.03))):
        order = np.argsort(radar.get_azimuth(sweep))
        dbz, velocity = (
            radar.get_field(sweep, name)[order].filled(np.nan) for name in ("DBZH", "VRADH")
        )
        assert np.isfinite(dbz[~has_echo]).mean() < 0.002
        assert np.nanmean(
            10 ** ((dbz - truth.DBZH.values) / 10)[is_strong & (trip == 1)]
        ) == pytest.approx(1, abs=0.06)
        assert np.mean(abs(velocity - truth.VRADH.values)[np.isfinite(velocity)] > 5) < 0.01
        for number in range(2):
            assert np.isfinite(velocity)[has_echo & (trip == number)].mean() > least[number]
        assert radar.get_nyquist_vel(sweep) == pytest.approx(26.95, abs=0.01)
        reach = radar.instrument_parameters["unambiguous_range"]["data"][radar.get_slice(sweep)]
        np.testing.assert_allclose(reach, 467e3, rtol=0.001)
