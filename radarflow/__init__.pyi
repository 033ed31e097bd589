from . import beamforming as beamforming
from . import cube as cube
from . import deconvolution as deconvolution
from . import doppler as doppler
from . import io as io
from . import pipeline as pipeline
from . import plot as plot
from . import simulate as simulate
from . import spaceborne as spaceborne
from ._errors import DataError as DataError
from ._errors import RadarflowError as RadarflowError
from ._errors import SettingsError as SettingsError
from ._errors import StoreError as StoreError
from .beamforming import beamform as beamform
from .cube import QualityFlag as QualityFlag
from .cube import make_cube as make_cube
from .cube import open_cube as open_cube
from .cube import open_product as open_product
from .cube import write_cube as write_cube
from .deconvolution import deconvolve as deconvolve
from .doppler import estimate_moments as estimate_moments
from .io import ingest as ingest
from .pipeline import Recipe as Recipe
from .pipeline import batch as batch
from .pipeline import open_archive as open_archive
from .pipeline import process as process

__version__: str
