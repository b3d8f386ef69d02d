"""The errors that are meant for users."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class NotMeasurable(InputError):
    """Sound input that holds too little to give the quantity asked for."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    by_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_case, n=1)
    return f"Did you mean '{by_case[close[0]]}'?" if close else f"Use one of: {', '.join(by_case.values())}."


def require_pixel_size(pixel_size_um: float) -> None:
    """A filament is a quarter of a µm wide in the image; with much larger pixels it cannot be followed."""
    if pixel_size_um is None or not 0.01 <= pixel_size_um <= 0.6:
        raise InputError(
            f"The pixel size is {pixel_size_um} µm, and filaments need 0.01 to 0.6. Give pixel_size_um "
            "(--pixel-size-um) in µm in the sample: the camera's pixel over the magnification."
        )


def require_columns(table: object, what: str, *names: str) -> None:
    if not hasattr(table, "columns"):
        raise InputError(f"Pass the {what} as a pandas DataFrame, not as {type(table).__name__}.")
    if missing := [name for name in names if name not in table.columns]:
        raise InputError(f"The table of {what} lacks the columns {', '.join(missing)}.")


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if value is None or not 0 < value < float("inf"):
            raise InputError(f"{name} must be a positive number, not {value}.")
