"""Imports point one way, and every docstring example runs."""

import ast
import doctest
import importlib
from pathlib import Path

import radarflow

PACKAGE = Path(radarflow.__file__).parent
LAYERS = [
    {"cli", "__main__"},
    {"pipeline", "io", "plot", "_accessor"},
    {"beamforming", "doppler", "ranging", "deconvolution", "sar", "spaceborne", "simulate"},
    {"cube"},
]


def depth(name):
    return next((index for index, layer in enumerate(LAYERS) if name in layer), len(LAYERS))


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).with_suffix("").parts, path.read_text(encoding="utf-8")


def test_imports_point_down():
    upward = [
        (parts, node.module)
        for parts, text in modules()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith("radarflow.")
        and depth(node.module.split(".")[1]) < depth(parts[0])
    ]
    assert upward == []


def test_docstring_examples_run():
    results = [
        doctest.testmod(importlib.import_module(".".join(["radarflow", *parts])))
        for parts, text in modules()
        if ">>>" in text
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0
