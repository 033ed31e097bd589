import json

import jsonschema
import pytest
import yaml
from builders import ROOT, small_array_cube

from radarflow.cli._schema import schema_files


def schema(name):
    return json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())


def test_schemas_are_fresh():
    stored = {path.name: json.loads(path.read_text()) for path in (ROOT / "schemas").iterdir()}
    fresh = {name: json.loads(text) for name, text in schema_files().items()}
    assert stored == fresh, "run `make schemas`"


@pytest.mark.parametrize("name", ["layout", "recipe"])
def test_examples_pass_and_misspellings_fail(name):
    content = yaml.safe_load((ROOT / "examples" / "mountaintop" / f"{name}.yaml").read_text())
    jsonschema.validate(content, schema(name))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(content | {"momnets": {}}, schema(name))


def test_a_cube_meets_its_schema():
    cube = small_array_cube()
    metadata = cube.attrs | {name: v.values.tolist() for name, v in cube.items() if name != "iq"}
    jsonschema.validate(metadata, schema("cube"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(metadata | {"prt": 400}, schema("cube"))
