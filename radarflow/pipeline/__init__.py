"""Recipes, and running them from store to store on threads or a cluster."""

import lazy_loader as _lazy_loader

# The names are in __init__.pyi. Each loads on first use, so a run imports only what it needs.
__getattr__, __dir__, _ = _lazy_loader.attach_stub(__name__, __file__)

__all__ = [
    "Finding",
    "Outcome",
    "Recipe",
    "Report",
    "apply_recipe",
    "batch",
    "compile_kernels",
    "describe",
    "open_archive",
    "process",
    "use_cluster",
    "verify",
]
