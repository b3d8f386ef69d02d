"""The lattice gas and the steady state, against the plain ways of computing them."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from numba import njit
from scipy.optimize import brentq
from timing import compared, fastest

from herdimg._model.lattice import Lattice
from herdimg._model.protein import SPASTIN, Scaled, scaled
from herdimg._model.steady import end_occupancy

SPASTIN_50 = scaled(SPASTIN, 50)
SITES, FILAMENTS = 10**4, 200
# In lifetimes of a bare end site; the end loses about a seventh of the lattice in this time.
DURATION = 2000
EVENTS = 2e7


@njit
def recounting(lattice, hop, detach, load, v1, duration, rng):
    """The algorithm in the supplement of Al-Hiyasat et al. The end is the last site. Returns the sites lost."""
    length, time = lattice.size, 0.0
    while True:
        bound, hops = int(lattice[length - 1]), 0
        for i in range(length - 1):
            bound += lattice[i]
            hops += lattice[i] ^ lattice[i + 1]
        moving, landing, leaving = hop * hops, detach * load * (length - bound), detach * bound
        total = moving + landing + leaving + (v1 if lattice[length - 1] else 1.0)
        time += rng.standard_exponential() / total
        if time > duration:
            return lattice.size - length
        pick, site = rng.random() * total, -1
        if pick < moving:
            rank = min(int(pick / hop), hops - 1)
            while rank >= 0:
                site += 1
                rank -= lattice[site] ^ lattice[site + 1]
            lattice[site], lattice[site + 1] = lattice[site + 1], lattice[site]
        elif pick < moving + landing + leaving:
            state = 0 if pick < moving + landing else 1
            rank = int(rng.random() * (bound if state else length - bound))
            while rank >= 0:
                site += 1
                rank -= lattice[site] == state
            lattice[site] = 1 - state
        else:
            length -= 1


def ring(sites: int, duration: float, rng: np.random.Generator) -> int:
    lattice = Lattice(SPASTIN_50, rng.random(sites) < SPASTIN_50.bulk, rng)
    lattice.advance(duration)
    return lattice.end


def gillespie_rows(_: Path) -> list[dict]:
    p, rng, lost = SPASTIN_50, np.random.default_rng(0), {}

    def plain(duration: float) -> int:
        # Longer by half of what the end loses, so that both sides hold as many sites on average.
        lattice = (rng.random(SITES + DURATION // 3) < p.bulk).astype(np.uint8)
        return recounting(lattice, p.hop, p.detach, float(p.load), p.v1, float(duration), rng)

    def ensemble(name: str, one, count: int) -> None:
        lost[name] = lost.get(name, []) + [one(DURATION) for _ in range(count)]

    ring(SITES, 1, rng), plain(1)
    few = FILAMENTS // 20
    ours, theirs = fastest(
        partial(ensemble, "ours", partial(ring, SITES, rng=rng), FILAMENTS), partial(ensemble, "plain", plain, few)
    )
    agreement = " against ".join(f"{np.mean(x):.0f} ± {np.std(x) / math.sqrt(len(x)):.0f}" for x in lost.values())
    rows = [
        compared(
            "Gillespie, a filament of 10⁴ sites",
            ours / FILAMENTS,
            "recounting each step",
            theirs / few,
            f"{agreement} sites lost",
        )
    ]

    def attempts_per_time(sites: int) -> float:
        return sites * float(p.bulk * (2 * p.hop + p.detach) + p.detach * p.load)

    def advance(lattice: Lattice) -> None:
        """The end is held, so that the number of events follows from the occupancy."""
        lattice.advance(EVENTS / attempts_per_time(lattice.size), last_site=0)

    sizes = [10**power for power in range(3, 7)]
    lattices = [Lattice(p, rng.random(sites) < p.bulk, rng) for sites in sizes]
    costs = ", ".join(f"{1e9 * time / EVENTS:.0f}" for time in fastest(*(partial(advance, one) for one in lattices)))
    return [*rows, {"Work": "An event on 10³, 10⁴, 10⁵ and 10⁶ sites", "herdimg": f"{costs} ns"}]


def by_brentq(hop: float, detach: float, load: float, v1: float) -> float:
    """The paper's boundary condition, solved for the occupancy of the end."""
    bulk, turnover = load / (1 + load), detach * (1 + load)

    def imbalance(end: float) -> float:
        speed = 1 - (1 - v1) * end
        diffusive = (speed + math.sqrt(speed * speed + 4 * hop * turnover)) / 2 * (end - bulk)
        return diffusive - (speed - v1) * end + turnover * (end - bulk)

    return brentq(imbalance, bulk, 1)


def steady_rows(_: Path) -> list[dict]:
    rng, count, found = np.random.default_rng(0), 10**5, {}
    hop, detach, load = (10 ** rng.uniform(low, high, count) for low, high in ((-1, 3), (-4, 0), (-4, 1)))
    v1 = rng.uniform(0, 1, count) ** 3
    sets = np.column_stack([hop, detach, load, v1]).tolist()
    end_occupancy(Scaled(hop, detach, load, v1))
    ours, theirs = fastest(
        lambda: found.update(ours=end_occupancy(Scaled(hop, detach, load, v1))),
        lambda: found.update(theirs=[by_brentq(*one) for one in sets]),
        rounds=5,
    )
    check = f"largest difference {np.abs(found['ours'] - found['theirs']).max():.0e}"
    return [compared("Steady state of 10⁵ parameter sets", ours, "`brentq` loop", theirs, check)]
