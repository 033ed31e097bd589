"""Recipes, and running them from store to store on threads or a cluster."""

from radarflow.pipeline._archive._join import open_archive
from radarflow.pipeline._batches._report import Outcome, Report
from radarflow.pipeline._batches._schedule import batch
from radarflow.pipeline._commands._demo import demo_scene as demo_scene, run_demo as run_demo
from radarflow.pipeline._commands._info import describe
from radarflow.pipeline._commands._pictures import draw_stores as draw_stores
from radarflow.pipeline._commands._sar import (
    chosen_design as chosen_design,
    focus_file as focus_file,
    study_table as study_table,
)
from radarflow.pipeline._commands._spaceborne import run_job as run_job
from radarflow.pipeline._commands._verify import Finding, verify
from radarflow.pipeline._commands._warm import compile_kernels
from radarflow.pipeline._recipe import Recipe, apply_recipe
from radarflow.pipeline._runner._cluster import use_cluster
from radarflow.pipeline._runner._process import process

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
