import codecs
import warnings

import pytest

import radarflow as rf

RECIPE = """\
# größe
beamform:
  method: nl1
  elevations: {start: -15, stop: 30, count: 110}
  tolerance: 0.0004
moments:
  method: pulse_pair
"""


def load(tmp_path, content):
    path = tmp_path / "a récipe.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rf.Recipe.load(path)


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + RECIPE.encode(),
        RECIPE.encode("utf-16"),
        RECIPE.encode("utf-16-be"),
        RECIPE.encode("utf-32"),
        RECIPE.encode("cp1252"),
        RECIPE.replace("\n", "\r\n"),
        RECIPE.replace("0.0004", "4e-4"),
        RECIPE.replace("nl1", "NL1").replace("pulse_pair", "Pulse-Pair"),
        RECIPE.replace("-15", "\N{MINUS SIGN}15").replace("110", "0110"),
    ],
    ids=range(9),
)
def test_other_spellings_give_the_same_recipe(tmp_path, variant):
    assert load(tmp_path, variant) == load(tmp_path, RECIPE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RECIPE.replace("tolerance", "tolerence"), r"line 5: .*did you mean 'tolerance'"),
        (RECIPE.replace("count", "cout"), r"line 4: beamform.elevations.cout: .*'count'"),
        (RECIPE + "  method: pse\n", r"line 8: 'method' is repeated \(first on line 7\)"),
        (RECIPE.replace("nl1", "nl3"), r"line 3: .*unknown method 'nl3'.*fourier"),
        (RECIPE.replace("nl1", "fourier"), r"line 5: .*for method 'fourier'.*taper"),
        (RECIPE.replace("110", "0"), r"line 4: beamform.elevations.count: .*1"),
        (RECIPE.replace("110", "1000000000"), r"count: .*4096"),
        ("beamform: {method: nl1}", r"beamform.elevations: is required"),
        ("moments: [", r"not valid YAML"),
        ("- pse", r"mapping"),
        ("moments: !!python/object/apply:os.getcwd []", r"not valid YAML"),
        (b"\x89HDF\xff\xfe\x00\x01", r"not Unicode"),
        ("#" * (2 << 20), r"over 1 MB"),
        ("a: &a [*a]", r"not a recipe"),
    ],
    ids=range(14),
)
def test_a_bad_recipe_gets_one_line(tmp_path, content, message):
    with pytest.raises(rf.SettingsError, match=message) as error:
        load(tmp_path, content)
    assert "\n" not in str(error.value)


def test_nested_aliases_are_refused(tmp_path):
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    with pytest.raises(rf.SettingsError, match="aliases"):
        load(tmp_path, "\n".join(["a0: &a0 1", *levels]))


def test_a_dumped_recipe_loads_again(tmp_path):
    recipe = load(tmp_path, RECIPE)
    assert rf.Recipe.load(recipe.model_dump(mode="json")) == recipe


def test_a_quoted_number_in_a_layout_is_no_variables_name():
    layout = {"samples": "iq", "dims": ["pulse"], "wavelength": 0.03, "prt": 4e-4}
    assert rf.io.Layout.load(layout | {"prt": "4e-4"}) == rf.io.Layout.load(layout)


def test_a_key_without_a_value_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match=r"line 2: 'kdp' has no value.*\{\}"):
        assert load(tmp_path, b"dealias: {}\nkdp:\n").kdp is None
    with warnings.catch_warnings(action="error"):
        assert load(tmp_path, b"dealias: {}\nkdp: null\n").kdp is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"moments: {}\nclutter: regression", "line 2: clutter: .*indent it under 'moments:'"),
        (b"latitude: 40", "latitude: .*to a layout"),
        (b"moments: {cluter: regression}", "unknown key; did you mean 'clutter'"),
    ],
)
def test_a_key_in_the_wrong_place_is_pointed_to_the_right_one(tmp_path, content, message):
    with pytest.raises(rf.SettingsError, match=message):
        load(tmp_path, content)
