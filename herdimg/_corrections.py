"""What a user changed in the analysis of one movie.

An edit names its object by where and when it is seen, never by a number, so that it holds under other settings and in
later releases. Coordinates are those of the results: pixels of the filament channel, with the drift removed.
"""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from ._errors import suggestion
from ._recording import Recording

FORMAT_VERSION = 1
DESCRIBED_COLUMNS = tuple(name for name in Recording.model_fields if name not in ("file", "position"))


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Point(_Strict):
    frame: int = Field(ge=0)
    y_px: float
    x_px: float


class FilamentEdit(_Strict):
    what: Literal["filament"] = "filament"
    action: Literal["add", "remove"]
    line_px: tuple[tuple[float, float], ...] = Field(min_length=2)


class _Span(_Strict):
    start: Point
    stop: Point

    @property
    def tips_px(self) -> list[tuple[float, float]]:
        return [(point.y_px, point.x_px) for point in (self.start, self.stop)]

    @model_validator(mode="after")
    def _forward(self) -> Self:
        if self.stop.frame < self.start.frame:
            raise ValueError("its stop comes before its start")
        return self


class EventEdit(_Span):
    """`accept` makes this span an event, in place of any that it overlaps."""

    what: Literal["event"] = "event"
    action: Literal["accept", "reject"]


class TrackEdit(_Span):
    what: Literal["track"] = "track"
    action: Literal["reject"] = "reject"


Edit = Annotated[FilamentEdit | EventEdit | TrackEdit, Field(discriminator="what")]


class Corrections(_Strict):
    """`recording` overrides cells of the movie's row in the sheet. Later `edits` act on what earlier ones left."""

    format_version: int = FORMAT_VERSION
    recording: dict[str, str | int | float | None] = {}
    edits: tuple[Edit, ...] = ()

    @field_validator("recording")
    @classmethod
    def _known_columns(cls, given: dict) -> dict:
        for name in given.keys() - set(DESCRIBED_COLUMNS):
            raise ValueError(f"'{name}' cannot be set here. {suggestion(name, DESCRIBED_COLUMNS)}")
        return given

    def __len__(self) -> int:
        return len(self.recording) + len(self.edits)


NONE = Corrections()
