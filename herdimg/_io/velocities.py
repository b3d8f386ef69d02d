"""A user's table of shrinkage velocities."""

from pathlib import Path

import pandas as pd

from . import units
from .tables import Column, raise_problems, read_table

_COLUMNS = [
    Column("concentration_nM", "concentration", units.CONCENTRATION),
    Column("velocity_um_per_s", "velocity", units.VELOCITY),
    Column("distance_um", "distance", units.LENGTH),
    Column("replicate"),
]


def read_velocities(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a note on the rows left out."""
    needed = ("concentration_nM", "velocity_um_per_s")
    rows = read_table(path, _COLUMNS, needed).rows
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=[column.name for column in _COLUMNS])
    problems = [f"row {n}: a concentration cannot be negative" for n in table.index[table.concentration_nM < 0]]
    problems += [
        f"row {n}: a shrinkage velocity must be positive. Give the speed without its sign, or remove the row"
        for n in table.index[table.velocity_um_per_s <= 0]
    ]
    raise_problems(path, problems)
    blank = table[list(needed)].isna().any(axis=1)
    left_out = ", ".join(map(str, table.index[blank]))
    note = f"{path.name}: rows {left_out} lack a concentration or a velocity, and were left out."
    return table[~blank].reset_index(drop=True), [note] if blank.any() else []
