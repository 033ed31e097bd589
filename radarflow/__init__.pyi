from . import (
    beamforming as beamforming,
    cube as cube,
    deconvolution as deconvolution,
    doppler as doppler,
    io as io,
    pipeline as pipeline,
    plot as plot,
    ranging as ranging,
    retrieval as retrieval,
    sar as sar,
    simulate as simulate,
    spaceborne as spaceborne,
)
from ._errors import (
    DataError as DataError,
    RadarflowError as RadarflowError,
    SettingsError as SettingsError,
    StoreError as StoreError,
)
from .beamforming import beamform as beamform, calibrate_array as calibrate_array
from .cube import (
    QualityFlag as QualityFlag,
    Step as Step,
    make_cube as make_cube,
    make_spectra as make_spectra,
    open_product as open_product,
    write_cube as write_cube,
)
from .deconvolution import deconvolve as deconvolve
from .doppler import doppler_spectra as doppler_spectra, estimate_moments as estimate_moments
from .io import (
    export as export,
    ingest as ingest,
    open_cube as open_cube,
    to_datatree as to_datatree,
)
from .pipeline import (
    Recipe as Recipe,
    batch as batch,
    open_archive as open_archive,
    process as process,
    verify as verify,
)
from .ranging import compress_pulses as compress_pulses, fmcw_range as fmcw_range
from .retrieval import (
    correct_attenuation as correct_attenuation,
    dealias as dealias,
    estimate_kdp as estimate_kdp,
)

__version__: str
