"""Reprocess archives of raw radar I/Q into weather fields.

The public interface is what this package and its subpackages list in ``__all__``.
"""

import lazy_loader as _lazy_loader
import wrapt as _wrapt

from radarflow._garbage import collection_paused as _collection_paused
from radarflow._version import __version__ as __version__

# The names are in __init__.pyi. Each loads on first use, so the command line starts quickly.
_loaded, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _collection_paused()(_loaded)

# The accessor comes with xarray, whether that is imported before this package or after it.
_wrapt.register_post_import_hook("radarflow._accessor:register", "xarray")
