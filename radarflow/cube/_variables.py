"""Every variable of a cube or a product, declared once. Checks, schemas and docs read this."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from radarflow.cube._flags import flag_attributes

WHOLE_DIMS = ("element", "pulse", "sample", "velocity")
SITE = ("time", "latitude", "longitude", "altitude")
# The metadata that may differ from pulse to pulse.
PULSE_VARIABLES = ("pulse_time", "transmit_phase", "pulse_polarization")


@dataclass(frozen=True)
class Spec:
    """What a variable means, and the values it may take."""

    description: str
    units: str | None = None
    dtype: str = "float64"
    standard_name: str | None = None
    limits: tuple[float, float] | None = None
    cure: str = ""
    may_be_missing: bool = False
    along: str | None = None

    def attributes(self) -> dict[str, Any]:
        named = {
            "long_name": self.description,
            "units": self.units,
            "standard_name": self.standard_name,
        }
        return {key: value for key, value in named.items() if value is not None}


def _decibels(description: str) -> Spec:
    return Spec(description, "dB", limits=(-400.0, 400.0), cure="give decibels")


def _beamwidth(description: str) -> Spec:
    return Spec(description, "degrees", limits=(1e-4, 360.0), cure="give degrees")


_FLOAT32_MAX = 3e38

COORDINATES = {
    "range": Spec("distance to the centre of the gate", "m"),
    "azimuth": Spec("angle clockwise from north", "degrees"),
    "elevation": Spec("angle above the horizon", "degrees"),
    "velocity": Spec("radial velocity of the bin, positive away from the radar", "m s-1"),
}

# The keywords of make_cube.
METADATA = {
    "wavelength": Spec(
        "carrier wavelength",
        "m",
        limits=(5e-4, 300.0),
        cure="give it in metres (31.8 mm is 0.0318)",
    ),
    "prt": Spec(
        "pulse repetition time",
        "s",
        limits=(1e-7, 100.0),
        cure="give it in seconds (400 microseconds is 4e-4; a PRF of 2500 Hz is 1 / 2500)",
    ),
    "doppler_sign": Spec(
        "sign of the radial velocity when the phase advances from pulse to pulse",
        dtype="int8",
        limits=(-1, 1),
        cure="give -1 or +1",
    ),
    "phidp_sign": Spec(
        "-1 if PHIDP has the opposite sign to the one that doppler_sign implies",
        dtype="int8",
        limits=(-1, 1),
        cure="give -1 or +1",
    ),
    "pulse_count": Spec(
        "pulses in the dwell; any after them are padding",
        "1",
        "int32",
        limits=(0, 2e9),
        cure="give a count of pulses",
    ),
    "pulse_time": Spec("time at which the pulse was sent, from any origin", "s"),
    "transmit_phase": Spec("phase with which the pulse was sent", "degrees", "float32"),
    "pulse_polarization": Spec("polarization that was sent: H, V, or HV for both", dtype="U2"),
    "cohered": Spec(
        "1 if transmit_phase has been removed from the first trip, else 0",
        dtype="int8",
        limits=(0, 1),
        cure="give 0 or 1",
    ),
    "noise_power": Spec(
        "noise power of one sample, in the units of abs(iq)**2",
        dtype="float32",
        limits=(0.0, _FLOAT32_MAX),
        cure="give a linear power, not decibels",
        may_be_missing=True,
    ),
    "cross_noise_power": Spec(
        "noise_power of an alternating radar's cross-polar samples, if it differs",
        dtype="float32",
        limits=(0.0, _FLOAT32_MAX),
        cure="give a linear power, not decibels",
        may_be_missing=True,
    ),
    "pulse_width": Spec(
        "duration of the transmitted pulse",
        "s",
        limits=(1e-12, 0.05),
        cure="give it in seconds (0.8 microseconds is 8e-7)",
    ),
    "beamwidth": _beamwidth("one-way width of the beam at half power"),
    "beamwidth_v": _beamwidth("beamwidth of the V channel, if it differs"),
    "element_position": Spec(
        "position of each element along the array",
        "m",
        limits=(-1e4, 1e4),
        cure="give it in metres",
        along="element",
    ),
    "element_gain": Spec(
        "complex voltage gain of each element; 0 marks a dead one",
        dtype="complex128",
        limits=(0.0, _FLOAT32_MAX),
        cure="give finite gains, and 0 for a dead element",
        along="element",
    ),
    "boresight": Spec(
        "elevation that the array faces", "degrees", limits=(-180.0, 180.0), cure="give degrees"
    ),
    "dbz_offset": _decibels("reflectivity of unit signal power at 1 km"),
    "noise_dbz": _decibels("reflectivity at 1 km for an SNR of 0 dB, in place of dbz_offset"),
    "zdr_offset": _decibels("added to the ratio of the H and V powers to give ZDR"),
    "ldr_offset": _decibels("added to the ratio of the cross-polar and co-polar powers"),
    "system_phidp": Spec(
        "differential phase of the radar itself",
        "degrees",
        limits=(-720.0, 720.0),
        cure="give degrees",
    ),
    "time": Spec("time of the ray, UTC", dtype="datetime64[ns]", standard_name="time"),
    "latitude": Spec(
        "latitude of the radar",
        "degrees_north",
        standard_name="latitude",
        limits=(-90.0, 90.0),
        cure="give decimal degrees north",
    ),
    "longitude": Spec(
        "longitude of the radar",
        "degrees_east",
        standard_name="longitude",
        limits=(-180.0, 360.0),
        cure="give decimal degrees east",
    ),
    "altitude": Spec(
        "height of the antenna above sea level",
        "m",
        standard_name="altitude",
        limits=(-500.0, 4e7),
        cure="give metres above sea level",
    ),
}

SAMPLES = {
    "iq": Spec("complex voltage samples", dtype="complex64"),
    "spectrum": Spec("power in each velocity bin", dtype="float32"),
}

# What a compact store has in place of iq.
PACKED = {
    "packed_iq": Spec("I and Q as the recorder's two 16-bit words", dtype="uint32"),
    "packed_scale": Spec("factor on the value of a word", dtype="float32"),
    "packed_offset": Spec("added after packed_scale", dtype="float32"),
    "packed_absent": Spec("whether the sample is missing", dtype="bool"),
}

# The attribute that names the window with which spectra were made.
SPECTRAL_WINDOW = "spectral_window"

# What doppler_spectra gives beside the spectrum.
SPECTRAL_FIELDS = {
    "cross_spectrum_real": Spec("real part of the product of H and V in each bin", "1", "float32"),
    "cross_spectrum_imag": Spec(
        "imaginary part of the product of H and V, in the sense of PHIDP", "1", "float32"
    ),
    "spectral_DBZ": Spec("reflectivity in each m/s of velocity", "dBZ", "float32"),
    "spectral_ZDR": Spec("differential reflectivity of each bin", "dB", "float32"),
    "spectral_PHIDP": Spec("differential phase of each bin", "degrees", "float32"),
    "spectral_RHOHV": Spec("correlation of H and V in each bin", "1", "float32"),
}

# What Doppler spectra have besides.
SPECTRA_VARIABLES = {
    "averages": Spec(
        "incoherent looks that were averaged",
        "1",
        limits=(1.0, 1e9),
        cure="give the number of spectra in each average, at least 1",
    ),
}

# What the readers of time series add. The rays' angles are NaN for a ray that is padding.
SCAN = {
    "sweep_mode": Spec("how the antenna moved, in CfRadial's words", dtype="U20"),
    "fixed_angle": Spec("elevation that a sweep aimed at, or an RHI's azimuth", "degrees"),
    "ray_azimuth": Spec("measured azimuth of the ray", "degrees"),
    "ray_elevation": Spec("measured elevation of the ray", "degrees"),
    "angle_step": Spec("spacing of rays that are centred on fixed angles", "degrees"),
    "dwell_width": Spec("angle that the antenna moved during one dwell", "degrees"),
}

# What beamform adds to a beam cube.
BEAM_VARIABLES = {
    "bin_width": Spec("width of the elevation bin", "degrees"),
    "power_correction": Spec("factor from a beam's power to its bin's power", "1", "float32"),
    "pulse_window": Spec("window that the beamformer put on the pulses", "1", "float32"),
    "beamformer_iterations": Spec("iterations that the beamformer ran", "1", "int32"),
}

# What the calibrate step found. Real numbers, so that any file can hold them.
CALIBRATION = {
    "element_gain_amplitude": Spec("voltage gain of each element, found from the echoes", "1"),
    "element_gain_phase": Spec("phase of each element, found from the echoes", "degrees"),
}

# What whitening found, along gate_lag.
CORRELATIONS = {
    "range_correlation": Spec("correlation of the echo between gates at this lag", "1"),
    "noise_range_correlation": Spec("correlation of the noise between gates at this lag", "1"),
}

FIELDS = {
    "signal_power": Spec("signal power, noise removed, in the units of abs(iq)**2", "1", "float32"),
    "DBZH": Spec(
        "equivalent reflectivity factor", "dBZ", "float32", "radar_equivalent_reflectivity_factor_h"
    ),
    "VRADH": Spec(
        "radial velocity, positive away from the radar",
        "m s-1",
        "float32",
        "radial_velocity_of_scatterers_away_from_instrument_h",
    ),
    "WRADH": Spec("Doppler spectrum width", "m s-1", "float32", "radar_doppler_spectrum_width_h"),
    "SNRH": Spec("signal-to-noise ratio", "dB", "float32", "signal_noise_ratio_h"),
    "SQIH": Spec("signal quality index, abs(R1) / R0", "1", "float32", "signal_quality_index_h"),
    "ZDR": Spec("differential reflectivity", "dB", "float32", "radar_differential_reflectivity_hv"),
    "PHIDP": Spec("differential phase", "degrees", "float32", "radar_differential_phase_hv"),
    "RHOHV": Spec("correlation of H and V", "1", "float32", "radar_correlation_coefficient_hv"),
    "LDRH": Spec(
        "linear depolarization ratio", "dB", "float32", "radar_linear_depolarization_ratio"
    ),
    "skewness": Spec("skewness of the spectrum, positive with a tail away", "1", "float32"),
    "kurtosis": Spec("kurtosis of the spectrum, which is 3 for a Gaussian", "1", "float32"),
    "DBTH": Spec(
        "reflectivity before the clutter filter",
        "dBZ",
        "float32",
        "radar_equivalent_reflectivity_factor_h",
    ),
    "CCORH": Spec("clutter correction, DBZH - DBTH", "dB", "float32", "clutter_correction_h"),
    "DBZV": Spec(
        "equivalent reflectivity factor of V",
        "dBZ",
        "float32",
        "radar_equivalent_reflectivity_factor_v",
    ),
    "VRADV": Spec(
        "radial velocity of V, positive away from the radar",
        "m s-1",
        "float32",
        "radial_velocity_of_scatterers_away_from_instrument_v",
    ),
    "WRADV": Spec("spectrum width of V", "m s-1", "float32", "radar_doppler_spectrum_width_v"),
    "SNRV": Spec("signal-to-noise ratio of V", "dB", "float32", "signal_noise_ratio_v"),
    "LDRV": Spec(
        "linear depolarization ratio with V sent",
        "dB",
        "float32",
        "radar_linear_depolarization_ratio_v",
    ),
    "VRADH_error": Spec("standard error of VRADH", "m s-1", "float32"),
    "WRADH_error": Spec("standard error of WRADH", "m s-1", "float32"),
    "log_likelihood": Spec("log-likelihood of the fitted model", "1", "float32"),
    "goodness_of_fit": Spec("misfit of the Gaussian model, about 1 if it holds", "1", "float32"),
    "quality_flag": Spec("why a gate is censored or doubtful", None, "uint32", "quality_flag"),
    "nyquist_velocity": Spec("unambiguous radial velocity", "m s-1"),
    "unambiguous_range": Spec("unambiguous range", "m"),
    "prt_mode": Spec("fixed, staggered, dual or batch", dtype="U9"),
    "prt_ratio": Spec("the longest PRT over the shortest", "1"),
    "polarization_mode": Spec("horizontal, vertical, hv_sim or hv_alt", dtype="U10"),
    "gate_noise_power": Spec("noise power that was estimated for the gate", None, "float32"),
    "noise_power_v": Spec("noise power of the V channel", None, "float32"),
    "phase_noise": Spec("rms error of the transmitter's phase, from clutter", "degrees", "float32"),
    "amplitude_jitter": Spec("rms error of the transmitter's amplitude", "dB", "float32"),
    "signal_power_unsharpened": Spec("signal_power before deconvolution", "1", "float32"),
    "DBZH_unsharpened": Spec("DBZH before deconvolution", "dBZ", "float32"),
    "deconvolution_strength": Spec(
        "strength or stopping point chosen for the line", "1", "float32"
    ),
}

# What the steps of the package retrieval add.
RETRIEVED = {
    "VRADDH": Spec(
        "dealiased radial velocity, positive away from the radar",
        "m s-1",
        "float32",
        "radial_velocity_of_scatterers_away_from_instrument_h",
    ),
    "KDP": Spec(
        "specific differential phase",
        "degrees km-1",
        "float32",
        "radar_specific_differential_phase_hv",
    ),
    "PHIDP_filtered": Spec("differential phase, unwrapped, smoothed, from 0", "degrees", "float32"),
    "PHIDP_offset": Spec(
        "system phase that was subtracted for PHIDP_filtered", "degrees", "float32"
    ),
    "PIA": Spec("two-way path-integrated attenuation", "dB", "float32"),
    "DBZH_corrected": Spec("DBZH corrected for attenuation by rain", "dBZ", "float32"),
    "ZDR_corrected": Spec("ZDR corrected for attenuation by rain", "dB", "float32"),
}

VARIABLES = COORDINATES | SAMPLES | METADATA | SPECTRA_VARIABLES | SCAN | BEAM_VARIABLES
VARIABLES |= PACKED | CALIBRATION | FIELDS | RETRIEVED | SPECTRAL_FIELDS | CORRELATIONS


def labelled(name: str, variable: xr.Variable, spec: Spec | None = None) -> xr.Variable:
    """The variable with the type and the attributes that the table, or its own spec, gives it."""
    spec = spec or VARIABLES[name]
    attributes = spec.attributes() | (flag_attributes() if name == "quality_flag" else {})
    return xr.Variable(variable.dims, variable.data.astype(spec.dtype, copy=False), attributes)
