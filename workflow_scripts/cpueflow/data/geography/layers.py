"""The maps of a covariate in one file, one for each time, and the variable that holds them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.config.reading import Environment
from cpueflow.core.errors import UserError, suggest


@dataclass(frozen=True)
class Layers:
    file: str
    places: np.ndarray
    """The longitude and latitude of each cell, as one complex number."""
    steps: pl.DataFrame | None
    """The time of each slice. With none, there is one slice for all times."""
    read: Callable[[int], np.ndarray]
    units: str


def variable_among(known: list[str], name: str, settings: Environment, file: str) -> str:
    wanted = settings.variable or name
    if found := [it for it in known if it == wanted] or [it for it in known if it.casefold() == wanted.casefold()]:
        return found[0]
    raise UserError(f"{file} has no {wanted!r}. {suggest(wanted, known)} Set environment.{name}.variable.")
