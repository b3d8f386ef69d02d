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


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if value is None or not 0 < value < float("inf"):
            raise InputError(f"{name} must be a positive number, not {value}.")
