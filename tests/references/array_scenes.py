"""The model storm as an array sees it, and a chain's score on the fields."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

import radarflow as rf

BASELINE = ({"method": "fourier", "taper": "hann"}, {"method": "pulse_pair", "lags": "hybrid"})
AUTO = ({"method": "auto"}, {"method": "auto"})
RADAR = {"wavelength": 0.0318, "prt": 4e-4, "noise_power": 2.5, "dbz_offset": -12}
NYQUIST = 0.0318 / 4 / 4e-4
FINER = 4


def even(elements):
    return 0.0165 * np.arange(elements)


@dataclass(frozen=True)
class Array:
    """Beams from -2 to 43 degrees, on a scene that is four times finer.

    The scene is the model storm, whose bins differ at random by a further ``roughness`` in dB. With
    the folder of the test data as ``typhoon``, it is that storm's sweep, a ray to each elevation.
    """

    positions: np.ndarray = field(default_factory=lambda: even(128))
    beams: int = 110
    pulses: int = 20
    azimuths: tuple = (33, 48)
    gate: float = 400.0
    seed: int = 0
    roughness: float = 0.0
    typhoon: Path | None = None

    def grid(self, finer=1):
        return -2 + (np.arange(self.beams * finer) + 0.5) * 45 / (self.beams * finer)

    @cached_property
    def scene(self):
        gates = np.arange(7e3, 34e3, self.gate)
        scene = rf.simulate.storm_scene(self.grid(FINER), self.azimuths, gates, seed=self.seed)
        rays, columns = scene.sizes["elevation"], scene.DBZH[0].size
        if self.typhoon is not None:
            sweep = rf.simulate.read_scene(*(self.typhoon / "typhoon").glob("*.nc"))
            taken = np.linspace(10, sweep.sizes["range"] - 1, columns).astype(int)
            values = {name: sweep[name].values[0, :rays, taken].T for name in scene}
            scene = scene.copy(data={n: v.reshape(scene[n].shape) for n, v in values.items()})
        steps = np.random.default_rng(self.seed).normal(size=(self.beams, columns))
        rough = self.roughness * steps.repeat(FINER, axis=0).reshape(scene.DBZH.shape)
        return scene.assign(DBZH=scene.DBZH + rough.astype(scene.DBZH.dtype))

    @cached_property
    def truth(self):
        return rf.simulate.bin_scene(self.scene, FINER, nyquist_velocity=NYQUIST)

    def observe(self, scene=None, clutter_db=None, **flaws):
        """``clutter_db`` is over a beam's noise."""
        if clutter_db is not None:
            flaws["clutter_power"] = 2.5 / self.positions.size * 10 ** (clutter_db / 10)
        array = {"element_position": self.positions, "boresight": 20.5, "pulses": self.pulses}
        scene = self.scene if scene is None else scene
        return rf.simulate.simulate_cube(scene, **RADAR, **array, **flaws, seed=self.seed).compute()

    def fields(self, cube, chain):
        return rf.estimate_moments(rf.beamform(cube, self.grid(), **chain[0]), **chain[1])

    def score(self, cube, chain, above=-90):
        """RMS errors in bins 10 dB over a beam's noise, and false echo four bins from any."""
        truth, found = self.truth, self.fields(cube, chain)
        found = found.assign_coords(elevation=truth.elevation)
        least = 10 * np.log10(25 / self.positions.size * (truth.range / 1e3) ** 2 * self.beams / 45)
        echo = (least - 12 < truth.DBZH) & (truth.elevation > above)
        near = truth.DBZH.rolling(elevation=9, center=True, min_periods=1).count() > 0
        errors = (found - truth).where(echo)
        errors["VRADH"] = (errors.VRADH + NYQUIST) % (2 * NYQUIST) - NYQUIST
        return {name: float(np.sqrt((errors[name] ** 2).mean())) for name in errors} | {
            "kept": float(errors.DBZH.count() / echo.sum()),
            "false": float(found.DBZH.notnull().where(~near & (truth.elevation > above)).mean()),
        }

    def dip(self, chain):
        """In dB, between two thin layers of one velocity that are two bins apart."""
        power = np.zeros((self.beams, FINER))
        power[[50, 52]] = 10 / FINER
        layers = {"signal_power": ("elevation", power.ravel()), "VRADH": 0.0, "WRADH": 1.5}
        scene = xr.Dataset(layers, {"elevation": self.grid(FINER)})
        cube = self.observe(scene.expand_dims(range=1e4 + np.arange(200)))
        mean = self.fields(cube, chain).signal_power.fillna(0).mean("range").values
        return float(10 * np.log10(np.sqrt(mean[50] * mean[52]) / mean[51]))
