"""The manual's examples run, and its links lead somewhere."""

import re

import matplotlib
import pytest
from builders import ROOT

from radarflow.cube._flags import QualityFlag
from radarflow.cube._variables import VARIABLES

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
TUTORIAL = ROOT / "docs" / "tutorial.md"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def test_the_tutorial_works_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for kind, code in re.findall(
        r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if kind == "python":
            exec(code, namespace)
        elif kind == "yaml":
            (tmp_path / code.split()[1]).write_text(code)
        for command in code.splitlines() if kind == "sh" else ():
            outcome = cli(*command.split()[1:])
            assert outcome.status == 0, outcome.err
    assert len(list(tmp_path.glob("products/*/*.png"))) == 3


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), namespace)


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_every_variable_and_flag_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [
        *VARIABLES,
        *(flag.name.lower() for flag in QualityFlag),
    ]
    assert [name for name in names if f"`{name}`" not in manual] == []
