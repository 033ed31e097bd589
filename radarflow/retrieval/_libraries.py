"""Py-ART and wradlib, which take a second to import, and so are imported only when a step runs."""

import importlib
import importlib.util
import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from radarflow._errors import SettingsError

_OF_STEP = {"dealias": "pyart", "kdp": "wradlib", "attenuation": "pyart"}
_IMPORTING = threading.Lock()


def check_installed(step: str) -> None:
    """Raise if the step needs a library that is not there. Nothing is imported."""
    if step in _OF_STEP:
        with suppress(ImportError):
            if importlib.util.find_spec(_OF_STEP[step]):
                return
        raise _missing(step, "it is not installed")


def library_of(step: str) -> Any:
    # Both have circular imports, which two threads must not enter at once.
    with _IMPORTING:
        # Py-ART would print a banner on standard output, in every worker.
        os.environ.setdefault("PYART_QUIET", "1")
        try:
            return importlib.import_module(_OF_STEP[step])
        except ImportError as error:
            raise _missing(step, str(error)) from None


def _missing(step: str, reason: str) -> SettingsError:
    return SettingsError(
        f"the step {step} needs {_OF_STEP[step]} ({reason}); run pip install "
        "'radarflow[retrieval]' where radarflow is installed, which on a cluster includes "
        "every worker"
    )


def pyart_sweep(pyart: Any, fields: Mapping[str, np.ndarray]) -> Any:
    """A ``Radar`` that holds these (ray, gate) fields. Its angles and ranges mean nothing."""
    rays, gates = next(iter(fields.values())).shape
    radar = pyart.testing.make_empty_ppi_radar(gates, rays, 1)
    radar.fields = {name: {"data": np.ma.masked_invalid(v)} for name, v in fields.items()}
    return radar
