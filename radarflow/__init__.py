"""Reprocess archives of raw radar I/Q into weather fields.

The public interface is what this package and its subpackages list in ``__all__``.
"""

import lazy_loader

from radarflow._version import __version__ as __version__

# The names are in __init__.pyi. Each loads on first use, so the command line starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
