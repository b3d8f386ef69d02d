"""The settings of an analysis, defined once for the API, the command line and the plugin."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """What an analysis can be told. Thresholds are not among them: those follow from the measured noise."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=0, ge=0, description="Seed of the Gillespie check.")
    irm_polarity: Literal["auto", "dark", "bright"] = Field(
        default="auto", description="Whether filaments are darker or brighter than the glass in IRM."
    )
    min_filament_um: float = Field(default=1.5, gt=0, description="Shorter objects count as dirt (µm).")
    kymograph_width_um: float | None = Field(
        default=None, gt=0, description="Width that a kymograph averages across (µm). Default: the filaments' own."
    )
    min_shrinkage_um: float = Field(default=0.75, gt=0, description="Shortest shrinkage that is measured (µm).")
    fit_ends: Literal["all", "plus", "minus"] = Field(
        default="all", description="The ends whose velocities are fitted. Those of unknown polarity count only in all."
    )
    molecule_brightness: float | None = Field(
        default=None, gt=0, description="Counts from one molecule in a frame of the shrinkage movies."
    )
    false_spots_per_um: float = Field(
        default=1e-4, gt=0, lt=0.1, description="Spots that noise alone may give, per µm of filament and frame."
    )
    min_track_frames: int = Field(default=4, ge=3, description="Frames that a molecule must span to count.")
    bleach_s: float | None = Field(
        default=None, gt=0, description="Bleaching time (s). Default: measured from aggregates on the glass."
    )
    site_size_nm: float = Field(default=8.0, gt=0, description="Length of one binding site in the model (nm).")


DEFAULTS = Settings()
