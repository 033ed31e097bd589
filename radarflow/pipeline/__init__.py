"""Recipes, and running them from store to store on threads or a cluster."""

from radarflow.pipeline._cluster import use_cluster
from radarflow.pipeline._describe import describe
from radarflow.pipeline._process import process
from radarflow.pipeline._recipe import Recipe, apply_recipe

__all__ = ["Recipe", "apply_recipe", "describe", "process", "use_cluster"]
