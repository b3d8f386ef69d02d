"""The mean-field equations site by site, for an end that starts without a herd."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from .._arrays import Array
from .._errors import require_positive
from .protein import Protein, scaled
from .steady import decay_per_site, end_occupancy, relative_velocity


def mean_velocity(protein: Protein, concentration_nM: float, length_um: float) -> float:
    """Distance over duration, in µm/s, of a shrinkage of `length_um` into a lattice at equilibrium."""
    require_positive(length_um=length_um)
    p = scaled(protein, concentration_nM)
    sites = int(min(20 + 15 / float(decay_per_site(p, end_occupancy(p))), 20_000))

    def change_per_site_lost(_: float, state: Array) -> Array:
        """`state` holds the occupancies, then the time."""
        n, speed = state[:-1], relative_velocity(p, state[0])
        rise = np.diff(n, append=p.bulk)
        change = p.detach * (p.load * (1 - n) - n) + p.hop * np.diff(rise, prepend=0) + speed * rise
        change[0] += (1 - n[0]) * n[1] - p.v1 * n[0] * (1 - n[1]) - speed * rise[0]
        return np.append(change, 1) / speed

    coupling = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(sites + 1, sites + 1)).tolil()
    coupling[:, 0] = 1
    distance = length_um / (protein.site_size_nm / 1000)
    start = np.append(np.full(sites, p.bulk), 0)
    solution = solve_ivp(
        change_per_site_lost, (0, distance), start, method="BDF", jac_sparsity=coupling, rtol=1e-5, atol=1e-9
    )
    if not solution.success:
        raise ArithmeticError(f"The site equations could not be integrated: {solution.message}")
    return float(protein.v0_um_per_s * distance / solution.y[-1, -1])
