"""Clean gates keep the fields that release 0.2 gave them, on each scheme and by each method."""

import numpy as np
import pytest
import xarray as xr
from builders import ROOT

import radarflow as rf

with np.load(ROOT / "tests" / "samples" / "release-0.2" / "moments.npz") as stored:
    STORED = dict(stored)
CASES = [key.split("/") for key in STORED if not key.endswith(("/iq", "/range"))]


@pytest.mark.parametrize(("scheme", "method"), CASES)
def test_clean_gates_are_as_released(scheme, method):
    coords = {"polarization": ["H", "V"], "range": STORED[f"{scheme}/range"]}
    iq = xr.DataArray(STORED[f"{scheme}/iq"], coords, (*coords, "pulse"))
    train = rf.simulate.pulse_train(scheme, prt=1e-3, pulses=48)
    del train["pulses"]
    cohered = 0 if "transmit_phase" in train else None
    cube = rf.make_cube(
        iq, wavelength=0.106, noise_power=1, dbz_offset=-30, cohered=cohered, **train
    )
    fields, released = rf.estimate_moments(cube, method=method), STORED[f"{scheme}/{method}"]
    assert np.isfinite(released["VRADH"]).sum() > 10
    np.testing.assert_array_equal(fields.quality_flag & 0xFFFF, released["quality_flag"])
    # Release 0.2 gave the SQI of two PRTs for alternating pulses.
    names = set(released.dtype.names) - {"quality_flag", "SQIH" * (scheme == "alternating")}
    same = np.ones(released.shape, bool)
    if method == "auto":
        # Its auto took nothing from V in weak echo, and fitted to a smaller part of the error.
        same = ~(released["SNRH"] < 17)
        for name in ("VRADH", "WRADH"):
            limit = np.fmax(0.2 * released[f"{name}_error"], 0.02)
            is_near = np.isclose(fields[name], released[name], 0, limit, equal_nan=True)
            assert is_near[same].all(), name
        names -= {"VRADH", "WRADH", "VRADH_error", "WRADH_error", "goodness_of_fit"}
    for name in names:
        np.testing.assert_allclose(
            fields[name][same], released[name][same], 2e-3, 5e-3, err_msg=name
        )
