"""The manifests, validated offline. None is applied to anything."""

import importlib.util
import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import typer.main
import yaml
from builders import ROOT
from dask_jobqueue.slurm import SLURMJob

import radarflow as rf
from radarflow.cli._app import app

FOLDER = ROOT / "deployments"


def manifest(name):
    return yaml.safe_load((FOLDER / name).read_text())


def parse_batch(arguments):
    """Raises unless the real command line takes these arguments."""
    start = arguments.index("radarflow")
    assert arguments[start + 1] == "batch"
    return (
        typer.main.get_command(app)
        .commands["batch"]
        .make_context("batch", arguments[start + 2 :])
        .params
    )


def closed(schema):
    """The schema, refusing the unknown keys that Kubernetes would drop in silence."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    strict = (
        {"additionalProperties": False}
        if schema.get("type") == "object" and "properties" in schema
        else {}
    )
    return {key: closed(value) for key, value in schema.items()} | strict


def test_the_cronjob():
    job = manifest("cronjob.yaml")
    kubernetes_validate.validate(job, kubernetes_validate.utils.latest_version(), strict=True)
    assert re.fullmatch(r"[0-5]?\d (1?\d|2[0-3]) \* \* \*", job["spec"]["schedule"])
    assert job["spec"]["jobTemplate"]["spec"]["activeDeadlineSeconds"] < 86_400
    container = job["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"][0]
    assert parse_batch(container["args"])["workers"] == int(
        container["resources"]["requests"]["cpu"]
    )
    assert parse_batch(container["args"])["settle"] >= 60


def test_the_job_array():
    script = (FOLDER / "array.sbatch").read_text().replace("exec radarflow", "echo radarflow")
    task = {"SLURM_ARRAY_TASK_ID": "3", "SLURM_ARRAY_TASK_COUNT": "20"}
    said = subprocess.check_output(
        ["/bin/bash", "-c", script, "-", "in", "out", "a.yaml"], env=task
    )
    assert parse_batch(said.decode().split())["shard"] == "3/20"


@pytest.mark.slow
def test_the_daskjob():
    package = Path(importlib.util.find_spec("dask_kubernetes").origin).parent
    definition = yaml.safe_load(next(package.rglob("crds/daskjob.yaml")).read_text())
    schema = closed(
        definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    )
    spec = manifest("daskjob.yaml")["spec"]
    jsonschema.Draft4Validator(schema).validate(spec)
    assert parse_batch(shlex.split(spec["job"]["spec"]["containers"][0]["args"][-1]))["scheduler"]
    assert spec["job"]["spec"]["restartPolicy"] == "Never"
    spec["cluster"]["spec"]["worker"]["replica"] = 3
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.Draft4Validator(schema).validate(spec)


def test_the_slurm_job():
    settings = runpy.run_path(str(FOLDER / "slurm.py"))["JOB"]
    script = SLURMJob(scheduler="tcp://127.0.0.1:1", name="test", **settings).job_script()
    assert all(
        part in script for part in ("#SBATCH -t 04:00:00", "--nthreads 1 ", "--lifetime 225m")
    )
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_the_compose_file_and_its_image():
    services = manifest("compose.yaml")["services"]
    assert parse_batch(services["batch"]["command"])["scheduler"] in services["worker"]["command"]
    build = services["batch"]["build"]
    dockerfile = (FOLDER / build["context"] / build["dockerfile"]).read_text()
    copied = {
        name
        for line in re.findall(r"^COPY (.*) \S+$", dockerfile, re.MULTILINE)
        for name in line.split()
    }
    assert copied == {"pyproject.toml", "README.md", "radarflow"}
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert "s3fs" in extras["s3"]
    assert "cryptography" in extras["slurm"]
    assert "RUN radarflow compile" in dockerfile
    for name in ("cronjob.yaml", "daskjob.yaml"):
        assert set(re.findall(r"image: radarflow:(\S+)", (FOLDER / name).read_text())) == {
            rf.__version__
        }
