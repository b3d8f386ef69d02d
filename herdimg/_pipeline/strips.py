"""A filament's kymographs, and the way back from their columns to the image."""

from dataclasses import dataclass

import pandas as pd

from .._arrays import Array
from .._image.curves import point_at
from .._io.writing import file_stem, kymograph_bytes
from .._results import MovieResult
from .inputs import Inputs


@dataclass(frozen=True)
class Strip:
    """`channels` is keyed by role. A ready-made kymograph has no `points_px`."""

    number: int
    channels: dict[str, Array]
    points_px: Array | None = None

    def with_pixels(self, table: pd.DataFrame, pixel_size_um: float) -> pd.DataFrame:
        column = table.position_um.to_numpy() / pixel_size_um
        y, x = (table.frame.astype(float), column) if self.points_px is None else point_at(self.points_px, column).T
        return table.assign(filament=self.number, y_px=y, x_px=x)

    def save(self, figure: bytes, inputs: Inputs, result: MovieResult) -> None:
        stem, name = file_stem(result.movie), f"filament_{self.number}"
        tiff = kymograph_bytes(self.channels, inputs.pixel_size_um, inputs.frame_interval_s)
        result.files[f"kymographs/{stem}_{name}.tif"] = tiff
        result.files[f"figures/{stem}/{name}.svg"] = figure
