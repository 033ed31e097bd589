from ._archive._join import open_archive as open_archive
from ._archive._point import gate_over as gate_over
from ._batches._report import Outcome as Outcome, Report as Report
from ._batches._schedule import batch as batch
from ._commands._demo import demo_scene as demo_scene, run_demo as run_demo
from ._commands._info import describe as describe
from ._commands._pictures import draw_stores as draw_stores
from ._commands._sar import (
    chosen_design as chosen_design,
    focus_file as focus_file,
    study_table as study_table,
)
from ._commands._spaceborne import run_job as run_job
from ._commands._verify import Finding as Finding, verify as verify
from ._commands._warm import compile_kernels as compile_kernels
from ._recipe import Recipe as Recipe, apply_recipe as apply_recipe
from ._runner._cluster import use_cluster as use_cluster
from ._runner._process import process as process
