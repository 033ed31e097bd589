"""Imports point one way, and every docstring example runs."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import radarflow

PACKAGE = Path(radarflow.__file__).parent
LAYERS = [
    {"cli", "__main__"},
    {"pipeline", "_accessor", "_xarray_backend"},
    {"io", "plot"},
    {
        "beamforming",
        "doppler",
        "ranging",
        "deconvolution",
        "retrieval",
        "sar",
        "spaceborne",
        "simulate",
    },
    {"cube"},
    {"_storage"},
]


def depth(name):
    return next((index for index, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).with_suffix("").parts, path.read_text(encoding="utf-8")


def references():
    """Each (module, dotted name) by which a module reaches into the package."""
    for parts, text in modules():
        for node in ast.walk(ast.parse(text)):
            names = []
            if isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute):
                names = [re.sub(r"^rf\.", "radarflow.", ast.unparse(node))]
            for name in names:
                if re.fullmatch(r"radarflow(\.\w+)+", name):
                    yield parts, name.split(".")[1:]


def home(name):
    """The package that defines what ``radarflow`` offers under a name."""
    found = getattr(radarflow, name, None)
    return found.__module__.split(".")[1] if callable(found) else name


@pytest.mark.slow
def test_imports_point_down():
    upward = [(at, name) for at, name in references() if depth(home(name[0])) < depth(at[0])]
    assert upward == []


@pytest.mark.slow
def test_no_package_uses_the_private_names_of_another():
    found = list(references())
    trespasses = [
        (at, name)
        for at, name in found
        if name[0] != at[0] and any(re.match("_[a-z]", part, re.I) for part in name[1:])
    ]
    assert len(found) > 100
    assert trespasses == []


@pytest.mark.slow
def test_docstring_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [
        doctest.testmod(importlib.import_module(".".join(["radarflow", *parts])))
        for parts, text in modules()
        if ">>>" in text
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_public_functions_spell_out_their_keywords():
    """Only the plots pass on a ``style``, which is Matplotlib's."""
    packages = [getattr(radarflow, name) for name in radarflow.__all__]
    public = [getattr(p, name) for p in packages if inspect.ismodule(p) for name in p.__all__]
    hidden = [
        function.__name__
        for function in filter(inspect.isfunction, public)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind is parameter.VAR_KEYWORD and parameter.name != "style"
    ]
    assert len(public) > 50
    assert hidden == []
