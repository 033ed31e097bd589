"""The ``schema`` command: JSON Schemas of the settings files, for editors and validators."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import radarflow as rf


def schema_files() -> dict[str, str]:
    from radarflow.cube import metadata_model

    models: dict[str, Any] = {
        "cube": metadata_model(),
        "layout": rf.io.Layout,
        "recipe": rf.Recipe,
        "sar": rf.sar.Job,
        "sar-system": rf.sar.System,
        "series-layout": rf.io.SeriesLayout,
        "spaceborne": rf.spaceborne.Job,
    }
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        f"{name}.schema.json": json.dumps(dialect | model.model_json_schema(), indent=2) + "\n"
        for name, model in models.items()
    }


def schema(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the schemas.")],
) -> None:
    """Write the JSON Schemas of the settings files.

    They include a schema for the metadata of a cube.
    """
    output.mkdir(parents=True, exist_ok=True)
    for name, text in schema_files().items():
        (output / name).write_text(text, encoding="utf-8")
        print(output / name)


def register(app: typer.Typer) -> None:
    app.command()(schema)
