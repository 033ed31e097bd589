import importlib.util
import os
import subprocess
import sys

import pytest

from radarflow._numerics import kernel_cache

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


@pytest.mark.parametrize("harm", ["cut", "zeroed"])
def test_a_damaged_cache_is_rebuilt(load, tmp_path, harm):
    (tmp_path / "toy.py").write_text(SOURCE.format("", "2 * x"))
    assert load("toy")(1) == 2
    (file,) = tmp_path.rglob("*.nbc")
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


def test_a_filled_cache_serves_even_if_it_is_read_only(load, tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(SOURCE.format("", "2 * x"))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    assert load("toy")(1) == 2
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)
    function = load("toy")
    assert function(2) == 4
    assert function.stats.cache_hits.total() == 1


@pytest.mark.parametrize(("is_writable", "said"), [(True, "Later runs"), (False, "No folder")])
def test_compiling_is_said_once(load, tmp_path, monkeypatch, caplog, is_writable, said):
    (tmp_path / "toy.py").write_text(SOURCE.format("", "2 * x"))
    if not is_writable:
        monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)
    kernel_cache._announce.cache_clear()
    function = load("toy")
    assert (function(1), function(1.5)) == (2, 3)
    assert [said in record.message for record in caplog.records] == [True]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2 * is_writable


@pytest.mark.slow
def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    (tmp_path / "toy.py").write_text(SOURCE.format("import numpy as np", "np.sort(np.ones(x))[0]"))
    script = "import sys, toy; print(); sys.stdout.flush(); input(); toy.f(3); "
    script += "print(toy.f.stats.cache_hits.total())"
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, **options) for _ in "ab"
    ]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        print(file=run.stdin, flush=True)
    assert sorted(int(run.communicate()[0]) for run in runs) == [0, 1]
