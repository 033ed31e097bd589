"""Recipes, and running them from store to store on threads or a cluster."""

from radarflow.pipeline._archive import open_archive
from radarflow.pipeline._batch import batch
from radarflow.pipeline._cluster import use_cluster
from radarflow.pipeline._describe import describe
from radarflow.pipeline._process import process
from radarflow.pipeline._recipe import Recipe, apply_recipe
from radarflow.pipeline._report import Outcome, Report

__all__ = [
    "Outcome",
    "Recipe",
    "Report",
    "apply_recipe",
    "batch",
    "describe",
    "open_archive",
    "process",
    "use_cluster",
]
