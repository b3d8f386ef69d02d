"""The paper's three sets of parameters, with their errors carried from any one to the others."""

import math
from collections.abc import Mapping

import numpy as np

from .._errors import InputError, require_positive
from .._estimate import Estimate, lognormal

# Every parameter is a product of powers of v0, D, τ, k_a, the site size and the concentration.
_POWERS = {
    "v0_um_per_s": ("µm/s", [1, 0, 0, 0, 0, 0]),
    "diffusion_um2_per_s": ("µm²/s", [0, 1, 0, 0, 0, 0]),
    "dwell_s": ("s", [0, 0, 1, 0, 0, 0]),
    "landing_per_um_nM_min": ("/µm/nM/min", [0, 0, 0, 1, 0, 0]),
    "shrink_per_s": ("/s", [1, 0, 0, 0, -1, 0]),
    "hop_per_s": ("/s", [0, 1, 0, 0, -2, 0]),
    "detach_per_s": ("/s", [0, 0, -1, 0, 0, 0]),
    "attach_per_nM_s": ("/nM/s", [0, 0, 0, 1, 1, 0]),
    "D_bar": ("", [-1, 1, 0, 0, -1, 0]),
    "k_bar": ("", [-1, 0, -1, 0, 1, 0]),
    "c_bar": ("", [0, 0, 1, 1, 1, 1]),
}


def convert_parameters(
    given: Mapping[str, Estimate | float], concentration_nM: float, *, site_size_nm: float = 8.0
) -> dict[str, Estimate]:
    """All parameters of the model, from four independent ones whose errors are independent too.

    Macroscopic: ``v0_um_per_s``, ``diffusion_um2_per_s``, ``dwell_s``, ``landing_per_um_nM_min``. Microscopic:
    ``shrink_per_s``, ``hop_per_s``, ``detach_per_s``, ``attach_per_nM_s``. Dimensionless: ``D_bar``, ``k_bar``,
    ``c_bar``. The slowdown v1/v0 is the same in all three.
    """
    values = {name: x.value if isinstance(x, Estimate) else x for name, x in given.items()}
    require_positive(concentration_nM=concentration_nM, site_size_nm=site_size_nm, **values)
    powers = np.array([_POWERS[name][1] for name in given if name in _POWERS] + np.eye(6)[4:].tolist())
    if len(given) != 4 or np.linalg.matrix_rank(powers) != 6:
        raise InputError(f"Give four parameters that do not follow from each other, out of: {', '.join(_POWERS)}.")
    per_second = {"landing_per_um_nM_min": 1 / 60}
    logs = np.log([x * per_second.get(name, 1) for name, x in values.items()] + [site_size_nm / 1000, concentration_nM])
    errors = np.array([x.se / x.value if isinstance(x, Estimate) else 0 for x in given.values()] + [0, 0])
    converted = {}
    for name, (unit, own) in _POWERS.items():
        of_given = np.linalg.solve(powers.T, own)
        value = math.exp(of_given @ logs) / per_second.get(name, 1)
        converted[name] = lognormal(value, value * float(np.linalg.norm(of_given * errors)), unit)
    return converted
