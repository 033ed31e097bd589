"""Rays of known weather on any pulse scheme and polarization mode, from NumPy alone.

Cells of rain lie along a range axis that spans the scheme's reach. Each pulse's echo arrives when
it arrives, so far cells fold onto near gates, and sampling stops at the next pulse.
"""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

import radarflow as rf
from references.trains import PRT, TRIP, WAVELENGTH

SCHEMES = ("uniform", "staggered", "batch", "sz", "alternating", "dual_prf", "split_cut")
MODES = ("H only", "simultaneous", "H sent", "V sent")
GATES, LONG, RAYS = 120, 3, 4
ZDR, PHIDP, RHOHV, LDR, DBZ_OFFSET = 1.5, 35.0, 0.985, -12.0, -30.0


def modes_of(scheme):
    return ("simultaneous",) if scheme == "alternating" else MODES


@dataclass
class Weather:
    """``snr`` is in dB, and -inf in clear air. ``clutter`` is likewise, in the first gates."""

    scheme: str
    mode: str
    seed: int = 0
    pulses: int = 64
    clutter: float = -np.inf
    clutter_width: float = 0.25
    has_far_cell: bool = False
    jitter: tuple = (0.0, 0.0)
    rng: np.random.Generator = field(init=False)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.trips = {"staggered": 1.5, "batch": LONG, "split_cut": LONG, "sz": 2}.get(
            self.scheme, 1
        )
        self.range = TRIP * (np.arange(round(GATES * self.trips)) + 0.5) / GATES
        self.snr, self.velocity = np.full(self.range.size, -np.inf), np.zeros(self.range.size)
        self.width = rng.uniform(1.5, 2.5)
        is_unfolded = self.scheme in ("staggered", "dual_prf")
        cells = [slice(8, 48)] + [slice(GATES + 52, GATES + 60)] * (
            self.has_far_cell and self.trips > 1
        )
        cells += [slice(GATES + 20, GATES + 36)] * (self.has_far_cell and self.trips > 1)
        for cell, (low, high) in zip(cells, [(28, 34), (22, 30), (12, 16)], strict=False):
            self.snr[cell] = rng.uniform(low, high)
            self.velocity[cell] = rng.choice([-1, 1]) * (rng.uniform(8, 16) + 22 * is_unfolded)
        self.is_cluttered = (np.arange(self.range.size) < 30) & np.isfinite(self.clutter)

    def white(self, *shape):
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def _gaussian(self, times, width):
        cycles = 2 / WAVELENGTH * np.subtract.outer(times, times)
        values, vectors = np.linalg.eigh(np.exp(-2 * (np.pi * width * cycles) ** 2))
        return self.white(4, self.range.size, times.size) @ (vectors * np.sqrt(values.clip(0))).T

    def _ray(self, steps, phases, sent):
        """(receiver, gate, pulse). The first ``LONG`` pulses are sent before the dwell."""
        times = np.cumsum(steps) - steps
        h, other, cross, _ = self._gaussian(times, self.width)
        v = (RHOHV * h + np.sqrt(1 - RHOHV**2) * other) * 10 ** (-ZDR / 20)
        v, cross = v * np.exp(1j * np.radians(PHIDP)), cross * 10 ** (LDR / 20)
        echo = np.stack(
            [np.where(sent == "V", cross * 10 ** (-ZDR / 20), h), np.where(sent == "H", cross, v)]
        )
        echo *= np.exp(-4j * np.pi / WAVELENGTH * np.outer(self.velocity, times))
        echo *= 10 ** (self.snr[:, None] / 20)
        if self.is_cluttered.any():
            strength = self.clutter - self.rng.uniform(0, 10, (2, self.range.size, 1))
            ground = self._gaussian(times, self.clutter_width)[:2] * 10 ** (strength / 20)
            echo += ground * self.is_cluttered[:, None]
        amplitude, phase = self.rng.standard_normal((2, times.size)) * np.c_[list(self.jitter)]
        echo *= 10 ** (amplitude / 20) * np.exp(1j * np.radians(phases + phase))
        heard, gates = np.zeros_like(echo), np.arange(self.range.size)
        for pulse in range(LONG, times.size):
            for earlier in range(pulse - LONG, pulse + 1):
                shift = round((times[pulse] - times[earlier]) / PRT * GATES)
                heard[:, : max(gates.size - shift, 0), pulse] += echo[:, shift:, earlier]
            heard[:, gates >= round(steps[pulse] / PRT * GATES), pulse] = np.nan
        return heard[..., LONG:] + self.white(2, gates.size, self.pulses)

    def cube(self, gains=(1.0, 1.0), **metadata):
        """The receivers have these power ``gains``, which the noise and the calibration state."""
        pulse, scheme = np.arange(-LONG, self.pulses), self.scheme
        steps = {
            "staggered": np.where(pulse % 2, 1.5, 1),
            "batch": np.where((pulse >= 0) & (pulse < 8), LONG, 1),
        }.get(scheme, np.ones(pulse.size)) * PRT
        phases = np.cumsum(22.5 * pulse**2) % 360 * (scheme == "sz")
        sent = np.full(pulse.size, {"H sent": "H", "V sent": "V"}.get(self.mode, "HV"))
        sent = np.where(pulse % 2, "V", "H") if scheme == "alternating" else sent
        factors = {
            "dual_prf": [np.resize([1, 1.5], RAYS)],
            "split_cut": [np.full(RAYS, LONG), np.ones(RAYS)],
        }.get(scheme, [np.ones(RAYS)])
        iq = np.array([[self._ray(steps * n, phases, sent) for n in rays] for rays in factors])
        coords = {
            "elevation": np.full(len(iq), 0.5),
            "azimuth": np.arange(RAYS) + 0.5,
            "polarization": ["H", "V"],
            "range": self.range,
        }
        gain = xr.DataArray(np.array(gains), {"polarization": ["H", "V"]})
        samples = xr.DataArray(iq, coords, (*coords, "pulse")) * np.sqrt(gain)
        samples = samples.isel(range=slice(GATES if scheme == "sz" else None))
        if self.mode == "H only":
            samples, gain = (a.isel(polarization=0, drop=True) for a in (samples, gain))
        known = {
            "wavelength": WAVELENGTH,
            "prt": xr.DataArray(PRT * np.array(factors), dims=("elevation", "azimuth")),
            "noise_power": gain,
            "dbz_offset": DBZ_OFFSET - 10 * np.log10(gain),
        }
        if scheme in ("staggered", "batch"):
            known["pulse_time"] = (np.cumsum(steps) - steps)[LONG:]
        if scheme == "sz":
            known |= {"transmit_phase": phases[LONG:], "cohered": 0}
        if sent[0] != "HV":
            known["pulse_polarization"] = sent[LONG:]
        return rf.make_cube(samples, **known | metadata)

    def truth(self):
        """By field and gate. The fields that end in H are the co-polar channel's."""
        dbz = self.snr + DBZ_OFFSET + 20 * np.log10(self.range / 1e3)
        lower, is_v = 10 ** (-ZDR / 10), self.mode == "V sent"
        fields = {"ZDR": ZDR, "PHIDP": PHIDP, "RHOHV": RHOHV, "LDRH": LDR, "LDRV": LDR}
        for letter, less in (("H", ZDR * is_v), ("V", ZDR)):
            fields |= {f"DBZ{letter}": dbz - less, f"SNR{letter}": self.snr - less}
            fields |= {f"VRAD{letter}": self.velocity, f"WRAD{letter}": self.width}
        snr = 10 ** (self.snr / 10) * (lower if is_v else 1)
        decay = np.exp(-8 * (np.pi * self.width * PRT / WAVELENGTH) ** 2)
        fields["SQIH"] = decay * snr / (snr + 1)
        return {name: np.broadcast_to(value, self.range.shape) for name, value in fields.items()}
