import os
from pathlib import Path
from typing import NamedTuple

import dask
import pytest

from radarflow._numerics.kernel_cache import _announce
from radarflow.cli import main


@pytest.fixture(scope="session")
def data():
    """The folder of measured files."""
    if "RADARFLOW_TEST_DATA" not in os.environ:
        pytest.skip("set RADARFLOW_TEST_DATA to the folder of measured data")
    return Path(os.environ["RADARFLOW_TEST_DATA"])


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails."""

    def refuse(*_, **__):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        # A process says once that it compiles, which must not land in a command's output.
        _announce(True)
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
