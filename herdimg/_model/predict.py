"""What the model predicts for a protein, as a table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import steady
from .protein import Protein, scaled
from .transient import mean_velocity


def predict(protein: Protein, concentration_nM: ArrayLike, *, length_um: float | None = None) -> pd.DataFrame:
    """The mean-field steady state, one row per concentration.

    With `length_um`, the column ``mean_velocity_um_per_s`` is the mean over a shrinkage of that length, for an end
    that has to gather its herd on the way.
    """
    concentrations = np.atleast_1d(np.asarray(concentration_nM, float))
    p = scaled(protein, concentrations)
    occupancy = steady.end_occupancy(p)
    table = pd.DataFrame(
        {
            "concentration_nM": concentrations,
            "bulk_occupancy": p.bulk,
            "end_occupancy": occupancy,
            "enrichment": steady.enrichment(p, occupancy),
            "width_nm": protein.site_size_nm / steady.decay_per_site(p, occupancy),
            "velocity_um_per_s": protein.v0_um_per_s * steady.relative_velocity(p, occupancy),
            "langmuir_velocity_um_per_s": steady.langmuir_velocity(protein, concentrations),
        }
    )
    if length_um is not None:
        table["mean_velocity_um_per_s"] = [mean_velocity(protein, c, length_um) for c in concentrations]
    return table
