"""Times as files write them, and what the pulses' stamps show of their train."""

import h5py
import numpy as np
import pytest
import xarray as xr
from builders import RADAR, white

import radarflow as rf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]

NOON, UNIX = np.datetime64("2024-05-01T12:00", "ns"), 1714564800
SECONDS = NOON + np.arange(4).astype("m8[s]")


@pytest.fixture
def ingest(tmp_path):
    def run(times, units=None, iq=None, **layout):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["iq"], file["t"] = white(4, 8) if iq is None else iq, times
            file["t"].attrs.update({"units": units} if units else {})
        layout = {"samples": "iq", "dims": ["azimuth", "pulse"], "time": "t", **RADAR} | layout
        return rf.ingest(tmp_path / "a.h5", tmp_path / "cube", layout, overwrite=True).compute()

    return run


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-01 1230",
        "2024-05-01T123000Z",
        "2024-05-01 12 30",
        "2024-05-01 12.5",
        "2024-05-01 12-30-00",
        "2024-05-01 12:30:00 (UTC)",
        "2024-05-01 1800 +530",
        "2024-05-01 07:30 -05",
        "2024-05-01 14:30:00 2:00",
        "2024-05-02T02:30+14:00",
        "20240501123000",
        "20240501_123000",
        "20240501T123000Z",
        "01-May-2024 12:30:00",
        "May 1, 2024 12:30",
        "30/4/2024 23:30 -13:00",
    ],
)
def test_a_date_is_the_same_as_text_as_an_origin_and_in_the_layout(text, ingest):
    cubes = [ingest(text), ingest(0, f"seconds since {text}"), ingest(0, time=text)]
    assert [cube.time.values for cube in cubes] == [np.datetime64("2024-05-01T12:30")] * 3


@pytest.mark.parametrize(
    ("value", "units"),
    [
        (736257600, "Number of seconds since 1/1/2001 00:00:00 [UTC]"),
        (736257600, "seconds elapsed since 2001-01-01"),
        (736257600, "seconds_since_2001-01-01"),
        (736257600, "s (since 2001-01-01)"),
        (1398600018, "GPS seconds"),
        (12, "hr since 2024-05-01"),
        (739373.5, "days since 0000-01-00"),
        (60431.5, "MJD"),
        (UNIX, "Unix time (UTC)"),
        *[
            (UNIX, u)
            for u in ("unix-time", "epoch-seconds", "time_t", "count", "counts", "unknown")
        ],
        (736257600, "seconds since 2001-01-01 00:00:00 Etc/UTC"),
        (736257600, "seconds since 2001-01-01 00:00:00 excluding leap seconds"),
        (UNIX, "seconds since 00:00:00 UTC on 1 January 1970"),
        (1000 * UNIX, "time since epoch"),
        (str(UNIX), None),
        ([2024, 5, 1, 12, 0, 0], None),
    ],
)
def test_units_name_the_origin(value, units, ingest):
    assert ingest(value, units).time.values == NOON


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("furlongs", "not understood"),
        ("TAI seconds", "not understood"),
        ("ticks since 2001-01-01", "not understood"),
        ("time since 2001-01-01", "not understood"),
        ("seconds since 1/5/2001", "day cannot be told from the month"),
        ("seconds since 2001-01-01 12:00 +30", "no date"),
        ("seconds since 2001-01-01 12:00 30", "no date"),
        ("seconds since 2001-01-01 930", "no date"),
        ("seconds since 1970-01-01 00:00 JST", "no date"),
    ],
)
def test_units_that_are_not_understood_are_refused(units, message, ingest):
    with pytest.raises(rf.SettingsError, match=message):
        ingest(736257600, units)


@pytest.mark.parametrize(
    ("value", "units"),
    [
        ("1970-01-01T00:00:05", None),
        (736257600, "seconds since launch"),
        (43200, "seconds of day"),
        (302418, "GPS seconds"),
        (45413.5, "days"),
    ],
)
def test_what_is_no_date_leaves_no_time(value, units, ingest):
    with pytest.warns(UserWarning, match="no date"):
        assert "time" not in ingest(value, units).coords


@pytest.mark.parametrize(
    ("values", "units", "given"),
    [
        (1000 * np.arange(4), "ms", {"offset": UNIX}),
        (np.arange(4), "seconds since the start", {"offset": UNIX}),
        (736257600 + np.arange(4), "seconds since 2001-01-01", {"offset": 978307200}),
        (736257600e3 + 1e3 * np.arange(4), "ticks Since 2001-01-01", {"scale": 1e-3}),
        (100 * (UNIX + np.arange(4)), None, {"scale": 0.01}),
        (UNIX + np.arange(4), "counts", {"scale": 1}),
        (1000 * (UNIX + 3600 + np.arange(4)), None, {"offset": -3600}),
    ],
)
def test_a_scale_and_an_offset_are_in_seconds(values, units, given, ingest):
    np.testing.assert_array_equal(
        ingest(values, units, time={"variable": "t"} | given).time, SECONDS
    )


@pytest.mark.parametrize(
    ("values", "units", "fill"),
    [
        (np.arange(4.0), "seconds since 2024-05-01 12:00", 9.969209968386869e36),
        (np.arange(4), "seconds since 2024-05-01 12:00", -999),
        (np.arange(4), "seconds since 2024-05-01 12:00", -1),
        (736257600 + np.arange(4), "seconds since 2001-01-01", 0),
        (UNIX + np.arange(4), None, 5),
        (UNIX + np.arange(4, dtype="u4"), None, 2**32 - 1),
        (SECONDS.astype("i8"), None, -(2**63)),
        (SECONDS.astype("M8[s]").astype("S"), None, "1970-01-01T00:00:05"),
        (SECONDS.astype("M8[s]").astype("S"), None, "NaT"),
    ],
)
def test_one_unset_time_harms_no_other(values, units, fill, ingest):
    values, expected = values.copy(), SECONDS.copy()
    values[2], expected[2] = fill, "NaT"
    np.testing.assert_array_equal(ingest(values, units).time, expected)


@pytest.mark.parametrize("seconds", [[-1, 0, 1, 2], [0, 1, 1, 1], [0, 600, 601, 602]])
def test_times_that_look_like_fills_are_kept(seconds, ingest):
    for size, unit in ((1, "s"), (10**9, "ns")):
        cube = ingest(size * np.array(seconds), f"{unit} since 2024-05-01 12:00")
        np.testing.assert_array_equal(cube.time, NOON + np.array(seconds, "m8[s]"))


def test_the_nat_that_xarray_writes(tmp_path):
    times = SECONDS + np.array([1, 2, "NaT", 3], "m8[ns]")
    part = (("azimuth", "pulse"), np.ones((4, 8)))
    xr.Dataset({"i": part, "t": ("azimuth", times)}).to_netcdf(tmp_path / "a.nc")
    layout = {"samples": {"i": "i", "q": "i"}, "dims": ["azimuth", "pulse"], "time": "t", **RADAR}
    np.testing.assert_array_equal(rf.ingest(tmp_path / "a.nc", tmp_path / "c", layout).time, times)


def test_float32_cannot_hold_unix_seconds(ingest):
    with pytest.warns(UserWarning, match="rounds it to 128 s"):
        ingest(np.float32(UNIX))


CLOCKS = {
    "ms": lambda s: np.rint(1e3 * (UNIX + s)).astype("i8"),
    "seconds to 3 places": lambda s: np.round(UNIX + s, 3),
    "1024 Hz": lambda s: UNIX + np.floor(1024 * s) / 1024,
    "datenum": lambda s: 739373.5 + s / 86400,
    "julian": lambda s: 2460432 + s / 86400,
}


@pytest.fixture
def train(ingest):
    """A target at ``speed`` times the Nyquist velocity of ``prt``, and its velocity in those."""

    def run(clock, steps, prt, speed=0.6, lost=()):
        times = np.append(0, np.cumsum(np.resize(steps, 127)))
        stamps = CLOCKS[clock](times)
        stamps[list(lost)] = 0
        iq = 100 * np.exp(-1j * np.pi * speed * times / prt)
        layout = {"dims": ["pulse"], "dwell": {"pulses": 32}, "noise_power": 1}
        cube = ingest(stamps, iq=iq, prt=prt, wavelength=0.1, **layout)
        return cube, rf.estimate_moments(cube, method="pulse_pair").VRADH.values * 4 * prt / 0.1

    return run


@pytest.mark.parametrize(
    ("clock", "prt"),
    [
        ("ms", 2.5e-3),
        ("ms", 1.25e-3),
        ("ms", 3.1e-3),
        ("ms", 4e-4),
        ("seconds to 3 places", 2.5e-3),
        ("1024 Hz", 2.5e-3),
        ("datenum", 1e-4),
        ("julian", 2e-4),
    ],
)
def test_a_coarse_clock_leaves_an_even_train_even(clock, prt, train):
    cube, speed = train(clock, [prt], prt)
    assert "pulse_time" not in cube
    np.testing.assert_allclose(speed, 0.6, rtol=1e-3)


@pytest.mark.parametrize("lost", [(), (40,)])
@pytest.mark.parametrize(("clock", "prt"), [("ms", 2e-3), ("datenum", 4e-4)])
def test_a_coarse_clock_still_shows_a_stagger(clock, prt, lost, train):
    np.testing.assert_allclose(train(clock, [prt, 1.5 * prt], prt, 1.4, lost)[1], 1.4, rtol=0.01)


@pytest.mark.parametrize(
    ("clock", "steps"),
    [
        ("ms", [1e-3, 1.5e-3]),
        ("ms", [2.4e-3, 3.6e-3]),
        ("ms", [4e-4, 6e-4]),
        ("ms", [1e-3] * 50 + [2e-3]),
        ("julian", [2e-4, 3e-4]),
    ],
)
def test_a_clock_too_coarse_to_tell_says_so(clock, steps, train):
    with pytest.warns(UserWarning, match="pulse_time"):
        train(clock, steps, steps[0])


def test_a_date_is_read_alike_wherever_it_is_typed(tmp_path, cli):
    iq = xr.DataArray(np.ones((2, 8), complex), dims=("range", "pulse"))
    radar = {"wavelength": 0.05, "prt": 1e-3}
    for text in ("13/5/2024 9:30 PM", "2024-05-14T06:30+09:00", "13-May-2024 21:30"):
        assert rf.make_cube(iq, **radar, time=text).time == np.datetime64("2024-05-13T21:30")
    rf.write_cube(rf.make_cube(iq, **radar, time="2024-05-01"), tmp_path / "cube")
    rf.batch(tmp_path / "cube", tmp_path / "products", start="May 2024")
    for ambiguous in (
        lambda: rf.make_cube(iq, **radar, time="1/5/2024"),
        lambda: rf.batch(tmp_path / "cube", tmp_path / "products", start="1/5/2024"),
        lambda: rf.open_archive(tmp_path / "products", end="1/5/2024"),
    ):
        with pytest.raises(rf.RadarflowError, match="day cannot be told from the month"):
            ambiguous()
    drawn = cli(
        "plot", tmp_path / "products", "-o", tmp_path / "a.png", "--select", "time=1/5/2024"
    )
    assert "day cannot be told" in drawn.err
