"""The manual's examples run, and its links lead somewhere."""

import re

import matplotlib
import pytest
from builders import ROOT

from radarflow.cube._flags import QualityFlag
from radarflow.cube._variables import VARIABLES

PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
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
    names = [*VARIABLES, *(flag.name.lower() for flag in QualityFlag)]
    assert [name for name in names if f"`{name}`" not in manual] == []
