"""The way in which a file can be unusable."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.files.columns import Survey


class ReadError(Exception):
    """Input that cannot be read without a guess. The message names the cause and the flag that settles it."""

    survey: "Survey | None" = None  # the columns and the first rows, if the reader came that far

    def __init__(self, message: str, choices: Sequence[list[str]] = ()) -> None:
        super().__init__(message)
        self.choices = list(choices)  # flags with their values, of which each would settle it
