"""The data model: I/Q cubes and products, their variables, checks and storage."""

from radarflow.cube._apply import (
    any_flag as any_flag,
    map_cells as map_cells,
    sample_gates as sample_gates,
    variable_or as variable_or,
    whole_rays as whole_rays,
    with_dims as with_dims,
    without_dims as without_dims,
)
from radarflow.cube._build import (
    make_cube,
    make_spectra,
    site_variables as site_variables,
    with_metadata as with_metadata,
)
from radarflow.cube._checks import (
    checked_cube as checked_cube,
    is_spectra as is_spectra,
    samples_of as samples_of,
)
from radarflow.cube._chunks import (
    cube_order as cube_order,
    plan_chunks as plan_chunks,
    product_order as product_order,
)
from radarflow.cube._flags import Flags as Flags, QualityFlag
from radarflow.cube._packing import (
    Packing as Packing,
    packed as packed,
    unpack as unpack,
    unpacked as unpacked,
)
from radarflow.cube._pulses import (
    POLARIZATIONS as POLARIZATIONS,
    in_memory as in_memory,
    is_even as is_even,
    patterns_of as patterns_of,
    pulse_rows as pulse_rows,
    pulse_schemes as pulse_schemes,
)
from radarflow.cube._schema import metadata_model as metadata_model
from radarflow.cube._site import fixed_site as fixed_site
from radarflow.cube._step import (
    SWEEP as SWEEP,
    FinishingStep as FinishingStep,
    Step as Step,
    is_needed as is_needed,
    key_of as key_of,
    learned_as_json as learned_as_json,
    run_step as run_step,
)
from radarflow.cube._store import (
    load_small as load_small,
    open_cube,
    open_product,
    stored_form as stored_form,
    write_cube,
)
from radarflow.cube._sweeps import (
    RAY as RAY,
    Sweep as Sweep,
    ray_dim as ray_dim,
    sweeps_of as sweeps_of,
)
from radarflow.cube._variables import (
    CALIBRATION as CALIBRATION,
    COORDINATES as COORDINATES,
    METADATA as METADATA,
    PULSE_VARIABLES as PULSE_VARIABLES,
    SAMPLES as SAMPLES,
    SITE as SITE,
    SPECTRAL_WINDOW as SPECTRAL_WINDOW,
    VARIABLES as VARIABLES,
    WHOLE_DIMS as WHOLE_DIMS,
    Spec as Spec,
    labelled as labelled,
)

__all__ = ["QualityFlag", "make_cube", "make_spectra", "open_cube", "open_product", "write_cube"]
