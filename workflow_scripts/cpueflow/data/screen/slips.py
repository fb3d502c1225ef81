"""What each part of the screen finds: some rows, and what seems to be wrong with them."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
import polars as pl

from cpueflow.config.reading import Columns

HOOKS_IN_A_SET = (20, 10_000)


class Cause(Enum):
    """Its value is the reason that filters.csv gives."""

    DATE = "a mistyped date"
    POSITION = "a mistyped position"
    REPEAT = "entered twice"
    TOTAL = "the sum of other rows"
    SWAP = "catch and effort swapped"
    CODE = "{column} is a code for not known"
    UNIT = "{column} is mistyped or in another unit"
    FALSE_ZERO = "an unrecorded catch written as zero"
    LOST_ZERO = "a year whose zero catches are missing"
    CHOSEN = "by the analyst's choice"


@dataclass(frozen=True)
class Slip:
    cause: Cause
    rows: np.ndarray
    """True for each row that is wrong."""
    column: str | None = None
    """None where the whole row is at fault."""
    factor: float = 1
    """For a unit, how many times the other rows' values theirs are."""

    @property
    def reason(self) -> str:
        return self.cause.value.format(column=self.column)


def mask(rows: pl.DataFrame, condition: pl.Expr) -> np.ndarray:
    return rows.with_columns(_chosen=condition)["_chosen"].fill_null(False).to_numpy()


def mask_at(places: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(places, minlength=size) > 0


def rows_of(slips: list[Slip], size: int) -> np.ndarray:
    return np.any([np.zeros(size, dtype=bool), *(slip.rows for slip in slips)], axis=0)


def first_of(rows: pl.DataFrame, *names: str) -> list[str]:
    """The first of these columns that the rows have, as a list of one or none."""
    return [name for name in names if name in rows][:1]


def are_sets(rows: pl.DataFrame) -> bool:
    """Whether the rows are single sets, and not sums by cell and flag, whose effort varies a thousandfold."""
    return bool(np.median(rows["effort"].to_numpy()) <= HOOKS_IN_A_SET[1])


def is_a_catch(column: str) -> bool:
    return column in ("catch", "swordfish", "tunas") or column.startswith("species_")


def measures(rows: pl.DataFrame) -> list[str]:
    """Hooks between floats, and the numeric covariates."""
    others = {*Columns.model_fields, "line"} - {"hbf"}
    numbers = (it.name for it in rows if it.dtype.is_numeric() and not it.name.startswith("_"))
    return [name for name in numbers if name not in others and not is_a_catch(name)]
