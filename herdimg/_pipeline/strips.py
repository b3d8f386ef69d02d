"""A filament's kymographs, and the way between their columns and the image."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._arrays import Array
from .._image.curves import nearest, point_at
from .._io.writing import file_stem, kymograph_bytes
from .._results import MovieResult
from .inputs import Inputs


@dataclass(frozen=True)
class Strip:
    """`channels` is keyed by role, with the one that is measured first. A ready-made kymograph has no `points_px`."""

    number: int
    channels: dict[str, Array]
    points_px: Array | None = None

    def pixels_of(self, frames: Array, columns: Array) -> Array:
        """Rows of (y, x)."""
        return np.column_stack([frames, columns]) if self.points_px is None else point_at(self.points_px, columns)

    def columns_of(self, pixels: Array) -> tuple[Array, Array]:
        """The column of each (y, x), and how far beside the filament it lies."""
        return (pixels[:, 1], np.zeros(len(pixels))) if self.points_px is None else nearest(self.points_px, pixels)

    def with_pixels(self, table: pd.DataFrame, pixel_size_um: float) -> pd.DataFrame:
        y, x = self.pixels_of(table.frame.to_numpy(), table.position_um.to_numpy() / pixel_size_um).T
        return table.assign(filament=self.number, y_px=y, x_px=x)

    def save(self, figure: Callable[[], bytes], inputs: Inputs, result: MovieResult) -> None:
        result.kymographs[self.number] = self.channels
        result.drawings[kymograph_name(result.movie, self.number)] = partial(
            kymograph_bytes, self.channels, inputs.pixel_size_um, inputs.frame_interval_s
        )
        result.drawings[f"figures/{file_stem(result.movie)}/filament_{self.number}.svg"] = figure


def kymograph_name(movie: str, filament: int) -> str:
    return f"kymographs/{file_stem(movie)}_filament_{filament}.tif"
