"""Compounds of two fields that stand for a complex number, told by the fields' names."""

import re

import numpy as np

from radarflow._errors import DataError
from radarflow._warnings import warn

# The real part comes first. "i" is real beside "q", but not beside "r".
_ROLES = {
    "real": r"r|re|rea\w*|in|inph\w*|cos\w*|x",
    "i": "i",
    "imaginary": r"q|j|im|ima\w*|quad\w*|sin\w*|y",
    "amplitude": r"amp\w*|mag\w*|abs|modulus",
    "phase": r"pha\w*|phi|ang\w*|arg",
}


def _role(name: str) -> str | None:
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    if any(word.startswith(("db", "log", "pow")) for word in words):
        return None
    fits = (role for word in words for role, form in _ROLES.items() if re.fullmatch(form, word))
    return next(fits, None)


def _shared(a: str, b: str) -> int:
    """How many letters the two begin with alike."""
    return next((n for n, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), 0)


def complex_fields(dtype: np.dtype) -> tuple[str, str, bool]:
    """The real and the imaginary field; or, if the third is true, the amplitude and the phase."""
    first, second = names = dtype.names or ()
    start, end = _shared(first, second), _shared(first[::-1], second[::-1])
    # What the names share says nothing.
    for spellings in ([name[start : len(name) - end] for name in names], names):
        roles = [_role(name) for name in spellings]
        ranks = [list(_ROLES).index(role) for role in roles if role]
        is_polar = set(roles) == {"amplitude", "phase"}
        if is_polar or (len(set(ranks)) == 2 and max(ranks) < 3):
            return (first, second, is_polar) if ranks[0] < ranks[1] else (second, first, is_polar)
    if "phase" in roles:
        raise DataError(f"the fields {names} are not I and Q, nor a linear amplitude; convert them")
    warn(
        f"the names of the fields do not tell I from Q, so '{first}' is taken for I; to choose, "
        f"give samples: {{i: NAME/{first}, q: NAME/{second}}}",
        stacklevel=2,
    )
    return first, second, False


def radians_in_unit(phases: np.ndarray) -> float:
    """No attribute says the unit of one field, so the phases' size must."""
    peak = np.max(np.abs(phases, dtype=float), initial=0, where=np.isfinite(phases))
    if phases.dtype.kind != "f" or peak > 360:
        raise DataError("the phases are in neither radians nor degrees; convert them to I and Q")
    unit, factor = ("radians", 1.0) if peak < 6.3 else ("degrees", np.pi / 180)
    warn(f"the fields are taken for a linear amplitude and a phase in {unit}", stacklevel=2)
    return factor
