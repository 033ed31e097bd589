"""From moments to what they are wanted for: dealiased velocity, KDP, and corrected reflectivity.

The methods are Py-ART's and wradlib's, which the extra ``retrieval`` installs.
"""

from radarflow.retrieval._attenuation import (
    ATTENUATION as ATTENUATION,
    AttenuationOptions as AttenuationOptions,
    correct_attenuation,
)
from radarflow.retrieval._dealias import (
    DEALIAS as DEALIAS,
    DealiasOptions as DealiasOptions,
    dealias,
)
from radarflow.retrieval._kdp import KDP as KDP, KdpOptions as KdpOptions, estimate_kdp
from radarflow.retrieval._libraries import check_installed as check_installed

__all__ = ["correct_attenuation", "dealias", "estimate_kdp"]
