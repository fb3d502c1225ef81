"""Sums over predicted rows, with the effects of groups at zero. R numbers the sums from 0, and keeps their labels."""

import numpy as np
import polars as pl

from cpueflow.model.estimand import Estimand
from cpueflow.model.inference import totals
from cpueflow.model.inference.grids import Cells
from cpueflow.model.model import Model
from cpueflow.r.crossing import Columns, columns
from cpueflow.r.predicting import sites_of


def estimand(model: Model, rows: pl.DataFrame, sums: np.ndarray, areas: np.ndarray, steps: np.ndarray) -> Estimand:
    """`sums` has each row's sum, and `steps` each sum's time step. Sums of one step are of different categories."""
    keys = pl.DataFrame({"sum": np.arange(len(steps)), "step": np.array(steps)})
    cells = Cells.at(model, sites_of(model, rows))
    return cells.catch(model, keys, np.array(sums, dtype=int), np.array(areas, dtype=float))


def index(summed: Estimand, bias_correct: bool) -> Columns:
    return columns(totals.index(summed, bias_correct).with_columns(plain=summed.values()))


def composition(summed: Estimand, bias_correct: bool) -> Columns:
    return columns(totals.composition(summed, "sum", bias_correct))


def weighted_average(summed: Estimand, values: np.ndarray) -> Columns:
    return columns(totals.centre_of_gravity(summed, pl.DataFrame({"mean": np.array(values)}), ["mean"]))


def area_occupied(summed: Estimand) -> Columns:
    return columns(totals.area_occupied(summed))
