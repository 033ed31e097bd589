"""What each option does on each kind of input. The manual prints this table.

An option works as it does on a uniform PRT, unless its cell says that it differs, is refused, or
has no effect. That last was accepted in silence by release 0.2, and so is a warning.
"""

from collections.abc import Callable, Collection
from typing import Literal, NamedTuple

from radarflow._errors import SettingsError
from radarflow._warnings import warn
from radarflow.doppler._estimators import ESTIMATORS
from radarflow.doppler._options import MomentOptions

# The columns, and how the manual heads them.
KINDS = {
    "uniform": "Uniform PRT",
    "staggered": "Staggered",
    "batch": "Batch",
    "phase_coded": "Phase-coded",
    "alternating": "Alternating",
    "spectra": "Spectra",
}


class Cell(NamedTuple):
    """``reason`` is a clause about the option, and ``cure`` tells what to do without it."""

    verdict: Literal["differs", "refused", "no effect"]
    reason: str
    cure: str = "remove it"


class Row(NamedTuple):
    """``given`` tells if the options use this one, by default from the key of the row's name."""

    cells: dict[str, Cell]
    given: Callable[[MomentOptions], bool] | None = None


def _method(name: str) -> Callable[[MomentOptions], bool]:
    return lambda options: options.method == name


_NEEDS_EVEN = Cell(
    "refused",
    "needs evenly spaced pulses, and a staggered PRT has none",
    "leave it out, and use the method pse, ml, auto or pulse_pair",
)
_NEEDS_IQ = Cell(
    "refused", "needs I/Q", "for spectra, leave it out and use the method auto, pse, dft or levin"
)
_NO_SAMPLES = Cell("no effect", "acts only on I/Q samples")
_STRONG_TRIP = Cell(
    "differs", "applies to the stronger trip. The weaker trip is estimated by the pulse pair"
)
_SHORT_PRT = Cell(
    "differs",
    "applies to the short PRT. The long PRT gives only the power and the polarimetric fields",
)
_OF_ESTIMATOR = {"batch": _SHORT_PRT, "phase_coded": _STRONG_TRIP}
_OF_SPECTRAL = _OF_ESTIMATOR | {"staggered": _NEEDS_EVEN}
_BATCH_CLUTTER = Cell(
    "differs",
    "filters the long pulses only where the short pulses show clutter, unless there are at "
    "least 16 long pulses. Such a gate takes its power from the short pulses, if no other "
    "trip comes within 10 dB of it",
)
_NO_POOL = Cell(
    "refused",
    "cannot average phase-coded gates, because their trips are separated in each dwell alone",
)
_FIRST_TRIP = Cell("differs", "filters the clutter of the first trip only")
_OF_FILTER = {"batch": _BATCH_CLUTTER, "phase_coded": _FIRST_TRIP}

SUPPORT = {
    "method: auto": Row(_OF_ESTIMATOR, _method("auto")),
    "method: pse": Row(
        _OF_ESTIMATOR
        | {"staggered": Cell("differs", "runs as `ml`, and the product records that method")},
        _method("pse"),
    ),
    "method: ml": Row(_OF_ESTIMATOR | {"spectra": _NEEDS_IQ}, _method("ml")),
    "method: pulse_pair": Row({"spectra": _NEEDS_IQ}, _method("pulse_pair")),
    "method: dft": Row(_OF_SPECTRAL, _method("dft")),
    "method: levin": Row(_OF_SPECTRAL, _method("levin")),
    "censor": Row({}),
    "false_alarm": Row({}),
    "detection": Row(
        {
            "batch": Cell(
                "differs", "gains less sensitivity, because echo is detected in the few long pulses"
            ),
            "phase_coded": Cell(
                "differs", "applies to the stronger trip. The weaker trip is detected by its power"
            ),
            "spectra": _NEEDS_IQ._replace(cure="remove it"),
        }
    ),
    "min_snr": Row({}),
    "min_sqi": Row({}),
    "speckle": Row({}),
    "screen": Row({"spectra": _NO_SAMPLES}),
    "noise": Row({}),
    "clutter": Row(
        _OF_FILTER | {"spectra": _NEEDS_IQ._replace(cure="give clutter_bins in its place")}
    ),
    "clutter_width": Row({}),
    "clutter_gates": Row({}),
    "clutter_bins": Row(_OF_FILTER | {"staggered": _NEEDS_EVEN}),
    "segments": Row(_OF_SPECTRAL | {"spectra": _NEEDS_IQ}),
    "range_average": Row({"phase_coded": _NO_POOL}),
    "whiten": Row({"phase_coded": _NO_POOL, "spectra": _NEEDS_IQ._replace(cure="remove it")}),
    "window": Row(
        _OF_SPECTRAL
        | {
            "spectra": Cell(
                "differs",
                "tells `pse` which window the spectra were made with, if the cube does not say",
            )
        }
    ),
    "lags": Row(
        _OF_SPECTRAL
        | {
            "alternating": Cell(
                "differs",
                "counts its lags in the pulses of one polarization, so a lag of 1 spans two PRTs",
            )
        }
    ),
    "dynamic_range": Row(_OF_ESTIMATOR),
    "polarimetry": Row(
        {
            "phase_coded": Cell(
                "differs", "applies to the stronger trip. The weaker trip uses `lag_zero`"
            ),
            "spectra": _NEEDS_IQ,
        }
    ),
    "extra_fields": Row(
        {
            "staggered": Cell(
                "differs", "cannot give the skewness and the kurtosis, which need a spectrum"
            )
        }
    ),
    "gas_attenuation": Row({}),
    "unfold": Row({}),
}

# The options that have no effect unless the input or the other options offer something.
_NEEDS = {
    "noise": ("no noise_power", "the cube states its noise_power"),
    "clutter_width": ("regression", 'there is no filter; add clutter="regression"'),
    "clutter_gates": ("regression", 'there is no filter; add clutter="regression"'),
    "polarimetry": ("H and V", "no ray has both H and V"),
    "gas_attenuation": ("calibration", "there is no DBZH; give the cube dbz_offset or noise_dbz"),
    "speckle": ("neighbours", "there is no range or azimuth dimension"),
    "unfold": ("rays to unfold", "there is no dual PRF or split cut; staggered rays always unfold"),
}


def check_support(options: MomentOptions, kinds: Collection[str], offers: Collection[str]) -> None:
    """Refuse, or warn of, each option that would not work on these ``kinds`` of input."""
    changed = options.model_dump(exclude_defaults=True)
    given = [n for n, row in SUPPORT.items() if (row.given(options) if row.given else n in changed)]
    cells = [
        (n, SUPPORT[n].cells[kind]) for n in given for kind in kinds if kind in SUPPORT[n].cells
    ]
    row = ESTIMATORS[options.method]
    # A method that has no row here says in its own what it cannot take.
    cells += [(options.method, _NEEDS_EVEN)] * ("staggered" in kinds and row.staggered is None)
    cells += [(options.method, _NEEDS_IQ)] * ("spectra" in kinds and not row.takes_spectra)
    for name, cell in cells:
        if cell.verdict == "refused":
            raise SettingsError(f"{name.removeprefix('method: ')} {cell.reason}; {cell.cure}")
    idle = {name: f"it {cell.reason}" for name, cell in cells if cell.verdict == "no effect"}
    idle |= {n: why for n, (need, why) in _NEEDS.items() if n in given and need not in offers}
    for name, reason in idle.items():
        warn(f"{name} has no effect here, since {reason}", stacklevel=5)


def support_table() -> str:
    """As Markdown, with the reasons as numbered notes."""
    notes: dict[str, int] = {}

    def shown(cell: Cell | None) -> str:
        if cell is None:
            return "Yes"
        number = notes.setdefault(cell.reason, len(notes) + 1)
        return f"{'Yes' if cell.verdict == 'differs' else cell.verdict.capitalize()} ({number})"

    rows = [["Option", *KINDS.values()], ["---"] * (len(KINDS) + 1)]
    rows += [
        [f"`{n}`", *(shown(row.cells.get(kind)) for kind in KINDS)] for n, row in SUPPORT.items()
    ]
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    return "\n".join([*lines, "", *(f"{n}. The option {reason}." for reason, n in notes.items())])
