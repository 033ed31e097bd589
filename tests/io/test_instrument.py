"""What exports say of the radar, and their names for fields, as other readers see them."""

import h5py
import numpy as np
import pyart
import pytest
import xarray as xr
import xradar
from references.series_files import BASE_DBZ, NOISE_DBM, WAVELENGTH, Sweep, iwrf

import radarflow as rf

pytestmark = pytest.mark.filterwarnings("ignore:Py-ART")
# V is 2 dB noisier, and the correction of ZDR is 0.5 dB.
BASES = [BASE_DBZ[0], BASE_DBZ[0] + 2 - 0.5]


@pytest.fixture
def fields(opened):
    def one(tilt, width):
        calibration = {60: ("2f", 0.9, 0.95), 212: ("f", 0.5)}
        return iwrf([Sweep(tilt)], calibration=calibration, header=lambda _: {104: ("f", width)})

    cube = opened(one(0.5, 2) + one(1.5, 0.8))[0]
    later = cube.time + xr.DataArray([0, 10], dims="elevation").astype("m8[s]")
    return rf.estimate_moments(cube.assign_coords(time=later), method="pulse_pair").compute()


def test_cfradial1_has_them_where_py_art_and_xradar_look(fields, tmp_path):
    rf.export(fields, path := tmp_path / "volume.nc")
    radar = pyart.io.read_cfradial(str(path))
    given = {name: item["data"] for name, item in radar.instrument_parameters.items()}
    np.testing.assert_allclose(given["frequency"], 299_792_458 / WAVELENGTH, rtol=1e-6)
    np.testing.assert_allclose(given["pulse_width"], np.repeat([2e-6, 0.8e-6], 8))
    np.testing.assert_allclose(
        np.ravel([given[f"radar_beam_width_{c}"] for c in "hv"]), [0.9, 0.95]
    )
    levels = {name[8:]: item["data"] for name, item in radar.radar_calibration.items()}
    np.testing.assert_allclose(levels["pulse_width"][levels["index"]], given["pulse_width"])
    for channel, noise, base in zip("hv", NOISE_DBM, BASES, strict=True):
        np.testing.assert_allclose(levels[f"noise_{channel}c"], noise, atol=1e-3)
        np.testing.assert_allclose(levels[f"base_dbz_1km_{channel}c"], base, atol=1e-3)


@pytest.mark.parametrize("format", ["cfradial1", "cfradial2"])
def test_xradar_finds_the_groups(format, fields, tmp_path):
    # Of CfRadial 1, xradar can read only a lone calibration.
    fields = fields.assign(pulse_width=0.8e-6) if format == "cfradial1" else fields
    rf.export(fields, path := tmp_path / "volume.nc", format=format)
    tree = getattr(xradar.io, f"open_{format}_datatree")(path, optional_groups=True)
    assert float(tree["radar_parameters"]["radar_beam_width_v"]) == pytest.approx(0.95)
    np.testing.assert_allclose(tree["radar_calibration"]["base_1km_hc"], BASES[0], atol=1e-3)
    np.testing.assert_allclose(tree["sweep_1"]["pulse_width"], 0.8e-6)


def test_odim_has_them_in_its_own_units(fields, tmp_path):
    rf.export(fields, path := tmp_path / "volume.h5", format="odim")
    shared = {"wavelength": 5.33, "beamwidth": 0.9, "beamwH": 0.9, "beamwV": 0.95}
    shared |= dict(zip(("NEZH", "NEZV"), BASES, strict=True))
    with h5py.File(path) as file:
        for group in ("how", "dataset2/how"):
            assert {key: file[group].attrs[key] for key in shared} == pytest.approx(shared)
        widths = [file[f"dataset{n}/how"].attrs["pulsewidth"] for n in (1, 2)]
        assert (widths, "pulsewidth" in file["how"].attrs) == (pytest.approx([2, 0.8]), False)


def test_what_is_not_known_is_not_written(fields, tmp_path):
    bare = fields.drop_vars(["beamwidth", "beamwidth_v", "pulse_width", "dbz_offset"]).drop_attrs(
        deep=False
    )
    rf.export(bare, tmp_path / "volume.nc")
    assert not [
        n for n in xr.load_dataset(tmp_path / "volume.nc") if n.startswith(("r_calib", "radar_"))
    ]


@pytest.mark.slow
def test_further_fields_and_high_flags_have_their_places(fields, tmp_path):
    sources = {"DBTH": "DBZH", "CCORH": "ZDR", "DBZV": "DBZH", "VRADV": "VRADH", "WRADV": "WRADH"}
    sources |= {"SNRV": "SNRH", "LDRH": "ZDR", "LDRV": "ZDR"}
    fields = fields.assign({name: fields[source] - 3 for name, source in sources.items()})
    fields["quality_flag"] = fields.quality_flag.copy(data=fields.quality_flag | np.uint32(1 << 31))
    rf.export(fields, tmp_path / "volume.h5", format="odim")
    with h5py.File(tmp_path / "volume.h5") as file:
        groups = {k: g for k, g in file["dataset1"].items() if k.startswith(("data", "quality"))}
        named = {g["what"].attrs["quantity"].decode(): (k, g["data"][:]) for k, g in groups.items()}
    quantities = {name for name, (key, _) in named.items() if key.startswith("data")}
    assert {"TH", "CCORH", "DBZV", "VRADV", "WRADV", "LDR"} < quantities
    assert {"SNRV", "LDRV"} < named.keys() - quantities
    assert named["quality_flag"][1].max() >> 31 == 1
    for format in ("cfradial1", "cfradial2"):
        rf.export(fields, path := tmp_path / format, format=format)
        sweep = getattr(xradar.io, f"open_{format}_datatree")(path)["sweep_0"]
        assert sources.keys() < set(sweep.data_vars)
        assert (sweep["quality_flag"] >= 1 << 31).all()
    for name in ("DBTH", "DBZV", "VRADV", "WRADV", "SNRV"):
        maps = [rf.plot.ppi(fields, own).collections[0].cmap.name for own in (name, sources[name])]
        assert maps[0] == maps[1] != "viridis"
