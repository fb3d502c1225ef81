"""The index of a spatial model: expected catch at one effort, summed over a fixed grid."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from cpueflow.confidentiality.identities import level_names, nameable
from cpueflow.config.modelling import Index
from cpueflow.config.reading import Columns
from cpueflow.core import notices
from cpueflow.core.errors import figure, listing
from cpueflow.data.geography.coordinates import XY
from cpueflow.index.fitted import dispersion_terms, factors_of, fitted_terms, response_per_fish, varying_terms
from cpueflow.index.lognormal import OF_CATCH
from cpueflow.index.reference import at, empty_cells, margin_weights, observed_cells, typical_row
from cpueflow.model.families import part_names
from cpueflow.model.formula.parsing import Term
from cpueflow.model.formula.term_sets import YEAR, contains
from cpueflow.model.inference.projection import Projection
from cpueflow.model.model import Model
from cpueflow.model.terms.fields import VaryingCoefficient

_WEIGHT = "_weight"
_MOSTLY = 0.5


class GridIndex:
    """Catch per 1,000 units of effort by year, as the mean over the grid's area.

    Catchability is the same in every cell and year. A factor with only a main effect stands at its commonest level;
    factors in interactions, or with curves, fields or walks of their own, are averaged over with fixed weights.
    """

    has_effects = True
    """Whether random effects enter the index."""

    def __init__(
        self,
        model: Model,
        settings: Index,
        grid: pl.DataFrame,
        reference: pl.DataFrame | None = None,
        quarter: int | None = None,
    ) -> None:
        """`reference` holds the rows that set the weights and the effort, if they are not the model's own.

        With `quarter`, the index is that quarter's alone.
        """
        self.model, self._settings, self._quarter = model, settings, quarter
        self._rows = rows = model.data if reference is None else reference
        self._time = list(dict.fromkeys(["year", model.spec.time or "year"]))
        self._of_catch = OF_CATCH.get(model.spec.family)
        fixed, varying = [term for part in fitted_terms(model) for term in part.fixed], varying_terms(model)
        in_mean = (self._of_catch or model.family).likelihood.mean_needs_dispersion
        terms = fixed + varying + dispersion_terms(model) * in_mean
        used = {column for term in terms for column in term.columns} - set(self._time)
        self.places = _places(grid, rows, [name for name in settings.habitat if name in used], used)

        def catchability(term: Term) -> tuple[str, ...]:
            return tuple(c for c in factors_of(term, rows) if c in used and c not in self.places.columns)

        self.factors = list(dict.fromkeys(column for term in terms for column in catchability(term)))
        self._borrowed = [name for name in settings.habitat if name in used and name not in grid.drop("area").columns]
        self._at_mean = sorted(used - {"effort", *self.factors, *self.places.columns})
        self._typical = typical_row(rows, self.factors)
        crossed = [term for term in fixed if len(term.variables) > 1 or term.variables[0].by] + varying
        self._groups = list(dict.fromkeys(filter(None, map(catchability, crossed))))
        self._left_out = pl.DataFrame()
        self._classes = self._comparable_classes({catchability(term) for term in fixed if contains(term, YEAR)} - {()})
        per_fish = response_per_fish(model.spec.response, self._typical, model.spec.family)[0]
        self._unit = 1.0 if model.spec.family == "binomial" else 1000 / (per_fish * self._typical["effort"].item())
        self._projection = self._project(self._grid(self._classes), _WEIGHT)
        self._at_mean = [name for name in self._at_mean if self._projection.frame[name].n_unique() == 1]
        self._years, self._steps = self._steps_by_year()
        self.times = self._years

    def _project(self, grid: pl.DataFrame, area: str | None = None) -> Projection:
        projection = self.model.project(grid, area)
        if self._of_catch is None:
            return projection
        needed = self._of_catch.likelihood.mean_needs_dispersion
        dispersion = self.model.parts[-1].component.dispersion.matrix(projection.frame) if needed else None
        return replace(projection, summed_as=self._of_catch, dispersion=dispersion)

    def _steps_by_year(self) -> tuple[pl.DataFrame, list[np.ndarray]]:
        """The years, and for each the numbers of the steps whose mean it is: itself, or finer ones that were fished."""
        steps, rows = self._projection.years, self._rows
        if len(self._time) == 1:
            years = pl.DataFrame({"year": np.asarray(steps)}, schema={"year": rows.schema["year"]})
            return years, list(np.arange(len(steps))[:, None])
        years = rows.select("year").unique().sort("year")
        fished = (rows.filter(quarter=self._quarter) if self._quarter else rows).select(self._time).unique()
        own = (fished.filter(year=year)[self._time[1]].to_numpy() for year in years["year"])
        return years, [np.flatnonzero(np.isin(steps, each)) for each in own]

    def _yearly(self, by_step: np.ndarray) -> np.ndarray:
        return np.array([by_step[own].mean(axis=0) if len(own) else by_step[0] * np.nan for own in self._steps])

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        """The index of the model or of a refit of it, corrected for bias if the settings say so."""
        if not self._settings.bias_correct:
            return self.truth(model or self.model)
        projection = self._projection if model is None else self._projection.of(model)
        return self._yearly(projection.corrected()) * self._unit

    def truth(self, model: Model) -> np.ndarray:
        """The index of a world in which the model's effects are known."""
        return self._yearly(self._projection.totals(model)) * self._unit

    def log_covariance(self) -> np.ndarray:
        totals = self._projection.totals()
        in_totals = np.where(np.outer(totals, totals) == 0, 0, self._projection.covariance(self._projection.areas))
        yearly = np.where(self._yearly(totals) == 0, np.nan, self._yearly(totals))
        return self._yearly(self._yearly(in_totals).T) / np.outer(yearly, yearly)

    def density(self, quarter: int | None = None) -> pl.DataFrame:
        """The expected catch per 1,000 units of effort in each cell and year, without bias correction."""
        classes = self._classes
        if quarter is not None and "quarter" in classes.columns:
            classes = classes.filter(pl.col("quarter") == quarter)
        elif quarter is not None:
            classes = classes.with_columns(quarter=pl.lit(quarter, self._rows.schema["quarter"]))
        values = np.full((self._years.height, self.places.height), np.nan)
        if classes.height:
            cells = self._yearly(self._project(self._grid(classes).drop(_WEIGHT)).cells())
            shares = classes["_share"].to_numpy() / classes["_share"].sum()
            values = np.einsum("yck,c->yk", cells.reshape(len(values), classes.height, -1), shares) * self._unit
        where = self.places.select(pl.col("^(cell_)?(lon|lat)$"))
        frame = self._years.join(where, how="cross", maintain_order="left_right")
        return frame.with_columns(density=values.ravel()).fill_nan(None)

    def fields(self) -> pl.DataFrame:
        """Each part's fields at the cells. Only the yearly ones have a year, and only a coefficient's have a term."""
        frames = []
        where, xy = self.places.select(pl.col("^(cell_)?(lon|lat)$")), self.places.select(XY).to_numpy()
        assert self.model.spec.mesh
        vertices, weights = self.model.spec.mesh.locate(xy)
        for number, (name, part) in enumerate(
            zip(part_names(self.model.spec.family), self.model.parts, strict=True), 1
        ):
            omega, epsilon = self.model.fields(xy, part=number)
            layers: list[tuple[int | None, str | None, np.ndarray]] = [] if omega is None else [(None, None, omega)]
            if epsilon is not None:
                layers += [
                    (year, None, it) for year, it in zip(self._years["year"], self._yearly(epsilon), strict=True)
                ]
            for latent, own in part.predictor.latent.items():
                if isinstance(latent, VaryingCoefficient):
                    layers.append((None, latent.label, (part.effects[own][vertices] * weights).sum(axis=-1)))
            for year, term, values in layers:
                keys = {"part": pl.lit(name), "year": pl.lit(year, pl.Int64), "term": pl.lit(term, pl.String)}
                frames.append(where.with_columns(**keys, value=values))
        return pl.concat(frames)

    def explain(self, confidential: bool = True) -> None:
        """Say at what the index is predicted, and name what it leaves out."""
        apart = ["quarter"] if self._quarter else []
        averaged = [column for column in self._classes.columns if column not in ("_share", *apart)]
        held = [
            f"{column} {self._held_at(column, confidential)}"
            for column in self.factors
            if column not in self._classes.columns
        ]
        held += [f"{column} at its mean ({figure(self._typical[column].item())})" for column in self._at_mean]
        notices.note(
            "index",
            f"The index is predicted at the median effort ({figure(self._typical['effort'].item())})"
            + (f", with {listing(held)}" if held else "")
            + (f", averaged over {listing(averaged)} with fixed weights." if averaged else "."),
        )
        self._explain_habitat()
        counts = [len(own) for own in self._steps if len(own)]
        if min(counts) < max(counts):
            notices.warn(
                "index",
                f"A year's index is the mean over its steps of {self._time[1]} that were fished, and the years have "
                f"from {min(counts)} to {max(counts)} of them. Unless a term such as factor(quarter) takes out the "
                "seasons, a year that lacks a good one is too low.",
            )
        for group in self._groups:
            if len(group) > 1 and (empty := empty_cells(self._rows, group)).height:
                notices.note(
                    "index",
                    f"The index leaves out the cells of {' × '.join(group)} that no row has: "
                    f"{level_names(empty, self._rows, confidential)}.",
                )
        if self._left_out.height:
            notices.warn(
                "index",
                f"The classes of {' × '.join(self._left_out.columns)} that cannot be estimated in every year are left "
                f"out of the index in all years: {level_names(self._left_out, self._rows, confidential)}.",
            )

    def _held_at(self, column: str, confidential: bool) -> str:
        level = self._typical.select(column)
        return "at its commonest level" if confidential and nameable(level, self._rows).is_empty() else level.item()

    def _explain_habitat(self) -> None:
        if self._borrowed:
            notices.note(
                "index", f"The grid lacks {listing(self._borrowed)}, so each cell takes the nearest set's value."
            )
        # The roles describe the fishing. Any other number may describe the place.
        for column in (name for name in self._at_mean if name not in Columns.model_fields):
            if (share := _share_between_cells(self._rows, column, self.places)) > _MOSTLY:
                notices.warn(
                    "index",
                    f"The grid has no column {column}, so every cell is predicted at its mean, although place explains "
                    f"{share:.0%} of its variance. If it describes the habitat, the cells have the wrong weights in "
                    f"the index: add a column named {column} to grid.file, or list it in index.habitat.",
                )

    def _comparable_classes(self, with_year: set[tuple[str, ...]]) -> pl.DataFrame:
        """The classes to average over, with their `_share`: those that can be estimated in the most years.

        `with_year` holds the factors of each interaction with year.
        """
        if not self._groups:
            return pl.DataFrame({"_share": [1.0]})
        classes = observed_cells(self._rows, self._groups)
        classes = classes.filter(quarter=self._quarter) if self._quarter else classes
        shares = margin_weights(self._rows, classes)
        years = self._rows.select(self._time).unique().sort(self._time)
        place = at(self._typical, self.places.drop("_area").head(1))
        every = years.join(classes, how="cross", maintain_order="left_right")
        known = self.model.predict(at(place, every))["estimate"].is_finite().fill_null(False).to_numpy()
        # A class's few empty sets would count as a certain zero, at the weight that it has over all years.
        caught = self._rows.filter(pl.col("catch") > 0)
        for group in with_year:
            cells = set(caught.select("year", *group).unique().rows())
            has_catch = np.array([cell in cells for cell in every.select("year", *group).rows()])
            known = known & (has_catch | ~np.isin(every["year"].to_numpy(), caught["year"].unique().to_numpy()))
        known = known.reshape(years.height, -1)
        best = known[:, np.lexsort((shares, known.sum(axis=0)))[-1]]
        keep = known[best].all(axis=0)
        self._left_out = classes.filter(~keep)
        return classes.with_columns(_share=shares).filter(keep)

    def _grid(self, classes: pl.DataFrame) -> pl.DataFrame:
        weight = pl.col("_share") * pl.col("_area")
        frame = classes.join(self.places, how="cross", maintain_order="left_right")
        return at(self._typical.drop(self._time), frame.with_columns((weight / weight.sum()).alias(_WEIGHT)))


def _share_between_cells(rows: pl.DataFrame, column: str, places: pl.DataFrame) -> float:
    """The adjusted R² of a covariate on the nearest cell."""
    nearest = KDTree(places.select(XY).to_numpy()).query(rows.select(XY).to_numpy())[1]
    values = rows[column].to_numpy()
    _, cell, counts = np.unique(nearest, return_inverse=True, return_counts=True)
    within = np.sum((values - (np.bincount(cell, values) / counts)[cell]) ** 2) / max(len(values) - len(counts), 1)
    return float(1 - within / np.var(values, ddof=1))


def _places(grid: pl.DataFrame, rows: pl.DataFrame, habitat: list[str], used: set[str]) -> pl.DataFrame:
    """The grid with the covariates of place. Its cells' areas become `_area`, since `area` is also a role."""
    grid = grid.rename({"area": "_area"})
    kept = {"_area", "lon", "lat", "cell_lon", "cell_lat", *XY, *used} - {"year", "effort"}
    places = grid.select(column for column in grid.columns if column in kept)
    places = places.cast({c: pl.String for c in places.columns if rows.schema.get(c) == pl.String})
    if missing := [column for column in habitat if column not in places.columns]:
        nearest = KDTree(rows.select(XY).to_numpy()).query(places.select(XY).to_numpy())[1]
        places = places.hstack(rows.select(missing)[nearest])
    return places
