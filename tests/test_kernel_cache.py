import importlib.util
import sys

import pytest

SOURCE = "from radarflow._numerics.jit import kernel\n{}\n@kernel\ndef f(x):\n    return {}\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a file afresh, as a new process would. Its folder stands for the package."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def imported(name):
        spec = importlib.util.spec_from_file_location(f"radarflow.{name}", tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.f

    return imported


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("harm", ["cut", "zeroed"])
def test_a_damaged_cache_is_rebuilt(load, tmp_path, suffix, harm):
    (tmp_path / "toy.py").write_text(SOURCE.format("", "2 * x"))
    assert load("toy")(1) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    content = file.read_bytes()
    file.write_bytes(content[:90] if harm == "cut" else content[:200] + bytes(64) + content[264:])
    for hits in (0, 1):
        function = load("toy")
        assert function(2) == 4
        assert function.stats.cache_hits.total() == hits


def test_an_edit_to_a_callee_is_noticed(load, tmp_path):
    (tmp_path / "outer.py").write_text(SOURCE.format("from radarflow.inner import f as g", "g(x)"))
    for factor in (2, 3):
        (tmp_path / "inner.py").write_text(SOURCE.format("", f"{factor} * x"))
        load("inner")
        assert load("outer")(1) == factor


@pytest.mark.parametrize(
    ("imported", "used", "written"),
    [
        ("from radarflow.inner import LIMIT", "LIMIT", "{}"),
        ("from radarflow.inner import LIMIT; HALF = LIMIT / 2", "2 * HALF", "{}"),
        ("from radarflow.inner import LIMIT", "LIMIT[1]", "(0, {})"),
        ("from radarflow.inner import LIMIT", "LIMIT[0]", "__import__('numpy').full(2, {})"),
        ("import sys; inner = sys.modules['radarflow.inner']", "inner.LIMIT", "{}"),
    ],
)
def test_an_edit_to_a_constant_is_noticed_wherever_it_stands(
    load, tmp_path, imported, used, written
):
    (tmp_path / "outer.py").write_text(SOURCE.format(imported, f"x * {used}"))
    for limit in (2, 3):
        (tmp_path / "inner.py").write_text(SOURCE.format(f"LIMIT = {written.format(limit)}", "x"))
        load("inner")
        assert load("outer")(1) == limit


def test_an_edit_that_is_not_compiled_in_costs_no_compilation(load, tmp_path):
    for hits, beside in enumerate(["", "\n\nOTHER = 1"]):
        (tmp_path / "toy.py").write_text(SOURCE.format(beside, "2 * x"))
        function = load("toy")
        assert function(1) == 2
        assert function.stats.cache_hits.total() == hits
