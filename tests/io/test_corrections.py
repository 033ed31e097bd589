"""A site's corrections: at once, by time and by pulse width."""

import json

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, decibels
from references.series_files import START, Sweep, iwrf, received, rvp_of_pulses

import radarflow as rf

COUNT, DAY = 4 * 64, 86400
TURN, RAIN = (np.arange(COUNT) + 0.5) / 64, slice(20, 40)
FAST = {"moments": {"method": "pulse_pair"}}


def sweep(day=0, width=1.0, tilt=0.5, samples=None, **info):
    """Recorded so many days after 2024-05-01."""
    clock = START + day * DAY + 1e-3 * np.arange(COUNT)
    samples = received(COUNT, RAIN) if samples is None else samples
    return rvp_of_pulses(samples, TURN, tilt, clock=clock, info={"fPWidthUSec": width} | info)


def moments(cube):
    return rf.estimate_moments(cube, method="pulse_pair").compute().isel(range=RAIN)


def test_offsets_move_the_fields_and_the_rays(opened):
    plain = moments(opened(sweep())[0])
    keys = {"dbz_correction": 1.5, "zdr_correction": -0.3, "system_phidp": 25}
    keys |= {"range_offset": -250, "azimuth_offset": -2, "elevation_offset": 0.2}
    fields = moments(opened(sweep(), **keys)[0])
    np.testing.assert_allclose(fields.range, plain.range - 250)
    np.testing.assert_allclose(fields.azimuth, [358.5, 359.5, 0.5, 1.5], atol=0.01)
    np.testing.assert_allclose([fields.fixed_angle[0], fields.ray_elevation.max()], 0.7, atol=0.01)
    nearer = 20 * np.log10(fields.range.values / plain.range.values)
    np.testing.assert_allclose(fields.DBZH.values - plain.DBZH.values - nearer, 1.5, atol=1e-3)
    np.testing.assert_allclose(fields.ZDR.values - plain.ZDR.values, -0.3, atol=1e-3)
    np.testing.assert_allclose(fields.PHIDP.values - plain.PHIDP.values, -25, atol=1e-3)
    assert json.loads(fields.radarflow_corrections) == [{"pulse_width": 1e-6} | keys]
    assert "radarflow_corrections" not in plain.attrs

    fixed = opened(sweep(), azimuth_offset=0.5, angle_step=1)[0]
    np.testing.assert_allclose(fixed.ray_azimuth[0], [1, 2, 3, 4], atol=0.01)


def test_each_channel_has_its_own_values(opened):
    plain = opened(sweep())[0]
    cube = opened(sweep(), noise_db={"V": -77}, dbz_offset=[46, 45.25])[0]
    np.testing.assert_allclose(decibels(cube.noise_power), [-80, -77], atol=1e-4)
    assert (cube.dbz_offset.values.tolist(), cube.zdr_offset) == ([46, 45.25], 0.75)
    np.testing.assert_allclose(moments(cube).DBZH - moments(plain).DBZH, 1, atol=1e-3)
    with pytest.raises(rf.SettingsError, match="noise_power is given for only some"):
        opened(sweep(fNoiseDBm="nan nan"), noise_db={"H": -80})


def test_swapped_channels_and_a_reversed_phidp(opened):
    plain, samples = moments(opened(sweep())[0]), received(COUNT, RAIN)
    crossed = sweep(samples=samples[:, ::-1], fNoiseDBm="-78 -80", fDBzCalib=-33)
    cube, warned = opened(crossed, swap_channels=True)
    assert not warned
    xr.testing.assert_allclose(moments(cube), plain)
    fields = moments(opened(sweep(), phidp_sign=-1, system_phidp=10)[0])
    np.testing.assert_allclose(fields.PHIDP, -plain.PHIDP - 10, atol=1e-3)
    xr.testing.assert_equal(fields.VRADH, plain.VRADH)


TABLE = [
    {"time": "2024-05-03", "zdr_correction": 0.5},
    {"time": "2024-05-02", "dbz_correction": 1, "noise_db": {"V": -78.5}},
    {"time": "2024-05-02", "pulse_width": 2e-6, "dbz_correction": -2},
    {"time": "2024-05-04", "until": "2024-05-05", "dbz_correction": 7},
]


@pytest.mark.parametrize(
    ("day", "dbz", "zdr"),
    [(0, [0, 0], 0), (1, [1, -2], 0), (2, [1, -2], 0.5), (3, [7, 7], 0.5), (4, [1, -2], 0.5)],
)
def test_a_table_by_time_and_pulse_width(day, dbz, zdr, opened):
    content = sweep(day) + sweep(day + 1e-4, 2.02, 1.5)
    cube, warned = opened(content, corrections=TABLE)
    assert ("no row of the corrections is for this time" in warned) == bool(warned) == (day == 0)
    added = cube.dbz_offset - opened(content)[0].dbz_offset + 0 * cube.elevation
    np.testing.assert_allclose(added.transpose(..., "elevation"), [dbz, dbz], atol=1e-6)
    np.testing.assert_allclose(cube.zdr_offset, zdr)
    assert decibels(cube.noise_power.sel(polarization="V").max()) == pytest.approx(
        -78.5 if day else -78
    )


def test_a_pulse_width_that_the_table_lacks_is_warned_of(opened):
    table = [{"pulse_width": 2e-6, "dbz_correction": 1}]
    assert "width, which is 1 microseconds" in opened(sweep(), corrections=table)[1]
    assert "does not state" in opened(iwrf([Sweep()]), corrections=table)[1]
    cube, warned = opened(iwrf([Sweep()], header=lambda _: {104: ("f", 2)}), corrections=table)
    assert (warned, float(cube.dbz_offset[0])) == ("", 46)


CSV = """Date,Pulse width,dbz_correction,ZDR correction,noise_db_v,swap_channels,Note,
2024-05-03,,,0.5,,,"radôme, washed",
2024-05-02,,1,,-78.5,FALSE,,
,,,,,,,
2024-05-02 00:00,2.00E-06,-2,,,,,
"""


@pytest.mark.parametrize(
    "saved",
    [
        CSV.encode(),
        CSV.replace("\n", "\r\n").encode("utf-8-sig"),
        ("sep=;\r" + CSV.replace(",", ";").replace(".", ",").replace("\n", "\r")).encode("cp1252"),
        CSV.replace(",", "\t").replace("-78", "\N{MINUS SIGN}78").encode("utf-16"),
    ],
)
def test_a_table_as_spreadsheets_save_it(saved, tmp_path):
    (tmp_path / "table.csv").write_bytes(saved)
    (tmp_path / "site.yaml").write_text("corrections: table.csv")
    read, typed = map(rf.io.SeriesLayout.load, (tmp_path / "site.yaml", {"corrections": TABLE[:3]}))
    when = np.datetime64("2024-06-01")
    assert read.record(when, [1e-6, 2e-6]) == typed.record(when, [1e-6, 2e-6])
    assert read.values_for(when, 2e-6)["dbz_correction"] == -2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,dbz_correction\n1/5/2024,1", "line 2.*day cannot be told"),
        ("time,dbz_corection\n2024-05-01,1", "did you mean 'dbz_correction'"),
        ("time,zdr_offset\n2024-05-01,0,5", "line 2.*no name"),
        ("time,zdr_offset\n\n2024-05-01,n/a", "line 3.*zdr_offset"),
        ('time,range_offset\n2024-05-01,"1,500"', "line 2.*range_offset"),
        ("pulse_width,zdr_offset\n0.8,1", "in seconds"),
        ("time,zdr_offset\n2024-05-01,1\n2024-05-01,2", "two rows give zdr_offset"),
        ("PK\x03\x04", "save it as CSV"),
        ("", "is empty"),
    ],
)
def test_a_faulty_table_is_refused_by_its_line(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(rf.SettingsError, match=message):
        rf.io.SeriesLayout.load({"corrections": str(tmp_path / "table.csv")})


def test_other_raw_files_take_the_same_corrections(tmp_path):
    samples = received(COUNT, RAIN).reshape(4, 64, 2, 40)
    np.savez(raw := tmp_path / "raw.npz", a=samples[:, :, 0], b=samples[:, :, 1])
    layout = {
        "dims": ["azimuth", "pulse", "range"],
        "time": "2024-05-03",
        "dbz_offset": 45,
        **RADAR,
    }
    layout |= {"azimuth": {"step": 1}, "range": {"start": 250, "step": 250}}
    plain = rf.open_cube(raw, layout=layout | {"samples": {"H": "a", "V": "b"}})
    table = [*TABLE[:1], {"swap_channels": True, "azimuth_offset": -1, "noise_db": [-80, -78]}]
    layout |= {"samples": {"H": "b", "V": "a"}}
    cube = rf.open_cube(raw, layout=layout | {"corrections": table, "dbz_correction": 2})
    np.testing.assert_array_equal(cube.iq, plain.iq)
    assert cube.azimuth.values.tolist() == [359, 0, 1, 2]
    assert (cube.dbz_offset, cube.zdr_offset) == (47, 0.5)
    assert float(moments(cube).ZDR.mean()) == pytest.approx(2.5, abs=0.05)

    turns = {"pulse_polarization": ["H", "V"], "receivers": "co_cross"}
    fixed = rf.open_cube(raw, layout=layout | turns).iq.sel(polarization="V")
    np.testing.assert_array_equal(fixed[..., 1::2], plain.iq.sel(polarization="V")[..., 1::2])
    np.testing.assert_array_equal(fixed[..., ::2], plain.iq.sel(polarization="H")[..., ::2])


@pytest.mark.slow
def test_an_update_redoes_just_the_volumes_whose_values_changed(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    for name, day, width in (("a", 0, 1), ("b", 1, 1), ("c", 2, 1), ("d", 3, 2)):
        (raw / name).write_bytes(sweep(day, width))
    (tmp_path / "site.yaml").write_text("corrections: table.csv")

    def redone(rows, update=True):
        (tmp_path / "table.csv").write_text(f"time,pulse_width,dbz_correction,note\n{rows}")
        layout = None if rows is None else tmp_path / "site.yaml"
        report = rf.batch(raw, tmp_path / "out", FAST, layout=layout, update=update)
        return "".join(v.source[-1] for v in report.volumes if v.status != "skipped")

    assert redone(None) == "abcd"
    before = rf.open_archive(tmp_path / "out").DBZH.compute()
    assert redone("2024-05-03,,1") == "cd"
    assert redone("2024-05-02T23:00,,1.0,moved\n2020-01-01,,0") == ""
    assert redone("2024-05-03,,1\n2024-05-03,2e-6,3", update=False) == "d"
    assert redone("2024-05-03,,1\n2024-05-03,2e-6,3") == "d"
    added = rf.open_archive(tmp_path / "out").DBZH - before
    np.testing.assert_allclose(added.mean(set(added.dims) - {"time"}), [0, 0, 1, 3], atol=1e-4)
    assert json.loads(rf.open_product(tmp_path / "out/d").radarflow_corrections) == [
        {"pulse_width": 2e-6, "dbz_correction": 3}
    ]
    assert redone(None) == "cd"
