"""Builds the index of a spatial model: expected catch at one effort, summed over a grid."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import level_names, nameable
from cpueflow.config.modelling import STEP, Index
from cpueflow.config.preparing import ERA
from cpueflow.config.reading import Columns
from cpueflow.core.errors import UserError, figure, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import among, at, crossed, positions
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.geography.grid import REGION
from cpueflow.data.read.text import as_written
from cpueflow.data.temperatures import require_same_scale
from cpueflow.index.fitted import dispersion_terms, factors_of, per_thousand, time_columns, varying_terms
from cpueflow.index.lognormal import OF_CATCH
from cpueflow.index.places import AREA, Places
from cpueflow.index.prediction_times import index_keys, prediction_times
from cpueflow.index.reference_conditions import empty_cells, margin_weights, observed_cells, typical_row
from cpueflow.model.estimand import Estimand
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.inference.grids import Cells
from cpueflow.model.model import Model
from cpueflow.model.terms.fields import VaryingCoefficient

_WHERE = "^(cell_)?(lon|lat)$"


class GridIndex:
    """Catch per 1,000 units of effort in each region and step, as the mean over the region's area.

    Catchability is the same in every cell and step. A factor with only a main effect stands at its commonest level;
    factors in interactions, or with curves, fields or walks of their own, are averaged over with fixed weights.
    Where the area changes through time, the sum is divided by its mean, so that ground which is lost counts as lost.
    """

    has_effects = True
    """Whether random effects enter the index."""

    def __init__(
        self, model: Model, settings: Index, grid: pl.DataFrame, reference: pl.DataFrame | None = None
    ) -> None:
        """`reference` holds the rows that set the weights and the effort, if they are not the model's own."""
        self.model, self._settings = model, settings
        self._rows = rows = model.data if reference is None else reference
        self._family = OF_CATCH.get(model.spec.family, model.family)
        fixed, varying = [term for part in model.spec.formulas for term in part.fixed], varying_terms(model)
        terms = fixed + varying + (dispersion_terms(model) if self._family.likelihood.mean_needs_dispersion else [])
        used, keys = {column for term in terms for column in term.columns}, time_columns(model, settings)
        self._places = Places.of(grid, rows, settings, used - {*keys, model.spec.time})
        self._places.require_times(rows)
        tried = prediction_times(model, rows, settings, self._places, used)
        self._time, self._keys = tried.drop("_fished").columns, index_keys(tried, keys, rows, self._places)
        where_and_when = {*self._time, *self._places.table.columns}
        used -= where_and_when
        self._stated = {name: it for name, it in settings.catchability.items() if name in used and it is not None}

        def catchability(term: Term) -> tuple[str, ...]:
            return tuple(c for c in factors_of(term, rows) if c in used and c not in self._stated)

        self._factors = list(dict.fromkeys(column for term in terms for column in catchability(term)))
        typical = _with_stated(typical_row(rows, self._factors), rows, self._stated, terms)
        self._typical = typical.drop(self._time, strict=False)
        interactions = [term for term in fixed if len(term.variables) > 1 or term.variables[0].by] + varying
        self._groups = list(dict.fromkeys(filter(None, map(catchability, interactions))))
        timed = [own for term in fixed if {"year", STEP} & set(own := factors_of(term, rows))]
        self._predicted_at, self._left_out = self._possible(tried), pl.DataFrame()
        self._classes = self._comparable_classes([own for own in timed if set(own) & set(self._factors)])
        self._unit = per_thousand(model, at(self._typical, self._predicted_at.head(1)))
        self._frame = self._frame_at(self._classes, self._predicted_at)
        self._cells = self._cells_of(self._frame)
        numbers = sorted(used - {"effort", *self._factors, *self._stated})
        self._at_mean = [name for name in numbers if self._cells.frame[name].n_unique() == 1]
        of_factors = [list(term.columns) for term in fixed if factors_of(term, rows) == list(term.columns)]
        self._weigh([columns for columns in of_factors if set(columns) <= where_and_when])

    def estimand(self, model: Model, exact: bool = False) -> Estimand:
        """Of the model or a refit of it. No standard error enters the transform, so `exact` changes nothing."""
        return self._cells.catch(model, self.times, self._time_of_row, self._weights * self._unit)

    def chances(self) -> np.ndarray:
        """The first part's own index."""
        estimand, chances = self.estimand(self.model), self._cells.distribution(self.model).passing
        total = np.maximum(estimand.summed(np.ones_like(chances)), 1e-300)
        return estimand.summed(chances * self._cells.mask(self.model)) / total

    def cell_cv(self) -> pl.DataFrame:
        """The `cv` of each cell's density, averaged over the years."""
        estimand, cells = self.estimand(self.model), self._frame.select("lon", "lat").unique(maintain_order=True)
        # A year with no estimate would leave every cell without one.
        weights = np.where(np.isfinite(estimand.row_values()), estimand.weights, 0)
        by_cell = replace(estimand, keys=cells, key_of_row=positions(self._frame, cells), weights=weights)
        with np.errstate(over="ignore"):
            cv = np.sqrt(np.expm1(by_cell.log_errors() ** 2))
        return cells.with_columns(cv=np.where(np.isfinite(cv), cv, np.nan)).fill_nan(None)

    def parts(self, with_errors: bool = False) -> pl.DataFrame:
        """Each cell's `_weight` in the whole area's index at each time, its `_part` of it, and its log `_variance`."""
        estimand, weights = self.estimand(self.model), self._weights * self.sizes[self._time_of_row]
        catch, cells = estimand.row_values(), self._frame.select("lon", "lat", *XY, *self.times.columns)
        parts = cells.with_columns(_weight=weights, _part=np.where(weights > 0, catch, 0) * weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            return parts.with_columns(_variance=estimand.row_variances() / catch**2) if with_errors else parts

    @property
    def has_quarters(self) -> bool:
        return "quarter" in (*self._factors, *self._time)

    def density(self, quarter: int | None = None) -> pl.DataFrame:
        """The expected catch per 1,000 units of effort in each cell and year, without bias correction."""
        classes, times = self._classes, self._predicted_at
        if quarter is not None and "quarter" in times:
            times = times.filter(quarter=quarter)
        elif quarter is not None and "quarter" in classes:
            classes = classes.filter(quarter=quarter)
        elif quarter is not None:
            classes = classes.with_columns(quarter=pl.lit(quarter, self._rows.schema["quarter"]))
        frame = self._frame_at(classes, times)
        cells = self._cells_of(frame)
        frame = frame.with_columns(density=cells.distribution(self.model).mean * cells.mask(self.model) * self._unit)
        known = pl.col("density").is_finite()
        mean = (pl.col("density") * pl.col("_share")).filter(known).sum() / pl.col("_share").filter(known).sum()
        return frame.group_by("year", pl.col(_WHERE), maintain_order=True).agg(density=mean).fill_nan(None)

    def fields(self) -> pl.DataFrame:
        """Each part's fields at the cells. Only the yearly ones have a year, and only a coefficient's have a term."""
        model, cells, tables = self.model, self._places.table.unique(XY, maintain_order=True), []
        vertices, weights = model.catalogue.sites(cells).corners
        steps = self._predicted_at.group_by("year", maintain_order=True).agg(_own=model.spec.time or "year").rows()
        for name, part in zip(model.family.part_names, model.parts, strict=True):
            for term in (term for term in part.predictor.terms if term.role == "field"):
                at_vertices = part.effects[part.predictor.latent[term]].reshape(term.across.size, -1)
                values = (at_vertices[:, vertices] * weights).sum(axis=-1)
                label = term.label if isinstance(term, VaryingCoefficient) else None
                for year, own in steps if term.timed else [(None, None)]:
                    value = values[np.isin(model.catalogue.steps, own)].mean(axis=0) if term.timed else values[0]
                    keys = {"part": pl.lit(name), "year": pl.lit(year, pl.Int64), "term": pl.lit(label, pl.String)}
                    tables.append(cells.select(pl.col(_WHERE), **keys, value=value))
        return pl.concat(tables)

    def explain(self) -> None:
        """Say at what the index is predicted, and name what it leaves out."""
        averaged = self._classes.drop("_share").columns
        held = [f"{column} {self._held_at(column)}" for column in self._factors if column not in averaged]
        held += [f"{column} as index.catchability states it" for column in self._stated]
        means = {column: round(self._typical[column].item(), 6) + 0 for column in self._at_mean}  # + 0 makes −0 into 0
        held += [f"{column} at its mean ({figure(mean)})" for column, mean in means.items()]
        tell(
            Kind.PREDICTED_AT,
            effort=figure(self._typical["effort"].item()),
            held=f", with {listing(held)}" if held else "",
            averaged=f", averaged over {listing(averaged)} with fixed weights" if averaged else "",
        )
        # The roles describe the fishing. Any other number may describe the place.
        of_fishing = (*Columns.model_fields, ERA, *self._settings.catchability)
        self._places.explain(self._rows, [name for name in self._at_mean if name not in of_fishing])
        own = self.model.spec.time or "year"
        if "month" in self._time and self.model.spec.time in ("year", STEP):
            own = "month"
        counts = self._predicted_at.group_by(self._keys).agg(_count=pl.col(own).n_unique())["_count"]
        if counts.n_unique() > 1:
            tell(Kind.UNEVEN_STEPS, step=self._keys[-1], own=own, fewest=counts.min(), most=counts.max())
        for group in self._groups:
            if len(group) > 1 and (empty := empty_cells(self._rows, group)).height:
                tell(Kind.EMPTY_CLASSES, columns=" × ".join(group), **level_names(empty, self._rows))
        if (left_out := self._left_out).height:
            tell(Kind.CLASSES_LEFT_OUT, columns=" × ".join(left_out.columns), **level_names(left_out, self._rows))

    def _frame_at(self, classes: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
        """Each cell at each time, in each class."""
        table, shared = self._places.table, self._places.time_columns
        cells = times.join(table, shared, maintain_order="left_right") if shared else crossed(times, table)
        return at(self._typical, crossed(cells, classes))

    def _cells_of(self, frame: pl.DataFrame) -> Cells:
        frame, known = self.model.timeline.filled(frame, warn=False)
        return Cells.at(self.model, self.model.catalogue.sites(frame), known, self._family)

    def _weigh(self, own_coefficients: list[list[str]]) -> None:
        """Sets the `times`, the share of the area that each one's region has (`sizes`), and each row's weight.

        `own_coefficients` holds the factors of each term that is of place and time alone.
        """
        frame, steps = self._frame, self._predicted_at.select(self._keys).unique(maintain_order=True)
        regions = frame.select(REGION).unique().sort(REGION) if self._settings.by else None
        self.times = steps if regions is None else crossed(regions, steps)
        self._time_of_row = positions(frame, self.times)
        region, step = np.divmod(self._time_of_row, steps.height)
        areas = (frame["_share"] * frame[AREA]).to_numpy() / np.bincount(positions(self._predicted_at, steps))[step]
        sizes = np.bincount(region, areas) / steps.height
        self.sizes, self._weights = np.repeat(sizes / sizes.sum(), steps.height), areas / sizes[region]
        for columns in own_coefficients:  # With no catch, such a coefficient is held short of −∞ only by the ridge.
            barren = self._rows.group_by(columns).agg(pl.max("catch")).filter(catch=0).drop("catch")
            self._weights[among(frame.select(columns).cast(barren.schema, strict=False), barren)] = 0

    def _held_at(self, column: str) -> str:
        level = self._typical.select(column)
        return "at its commonest level" if nameable(level, self._rows).is_empty() else level.item()

    def _predicted(self, values: pl.DataFrame) -> pl.DataFrame:
        """At one cell."""
        place = at(self._typical, self._places.table.drop(self._time, strict=False).head(1))
        return self.model.predict(at(place, values), random=False)

    def _possible(self, tried: pl.DataFrame) -> pl.DataFrame:
        """Less the times with no rows of which the model can say nothing."""
        times, fished = tried.drop("_fished"), tried["_fished"]
        if fished.all():
            return times
        stepped = times[self.model.spec.time or "year"].is_in(self.model.years)
        return times.filter(fished | (stepped & self._predicted(times)["estimable"]))

    def _comparable_classes(self, with_time: list[list[str]]) -> pl.DataFrame:
        """The classes to average over, with their `_share`: those that can be estimated at the most times.

        `with_time` holds the factors of each interaction with time.
        """
        if not self._groups:
            return pl.DataFrame({"_share": [1.0]})
        classes = observed_cells(self._rows, self._groups)
        shares = margin_weights(self._rows, classes)
        every = crossed(self._predicted_at, classes)
        known = self._predicted(every)["estimate"].is_finite().fill_null(False).to_numpy()
        caught = self._rows.filter(pl.col("catch") > 0)

        def has_catch(columns: list[str]) -> np.ndarray:
            return among(every, caught.select(columns))

        # A class's few empty sets would count as a certain zero, at the weight that it has over all years.
        for factors in with_time:
            own = [name for name in factors if name in every]
            known = known & (has_catch(own) | ~has_catch([name for name in own if name in self._time]))
        known = known.reshape(self._predicted_at.height, -1)
        best = known[:, np.lexsort((shares, known.sum(axis=0)))[-1]]
        keep = known[best].all(axis=0)
        self._left_out = classes.filter(~keep)
        return classes.with_columns(_share=shares).filter(keep)


def _with_stated(typical: pl.DataFrame, rows: pl.DataFrame, stated: dict, terms: list[Term]) -> pl.DataFrame:
    factors = {column for term in terms for column in factors_of(term, rows)}
    for name, value in stated.items():
        if name in factors:
            levels = rows[name].unique()
            found = levels.filter(as_written(levels) == as_written(pl.Series([value]))[0])
        else:
            found = pl.Series(name, [value]).cast(pl.Float64, strict=False).drop_nulls()
            require_same_scale(rows[name], found, f"index.catchability.{name}")
        if found.is_empty():
            kind = "one of its levels in the rows" if name in factors else "a number"
            raise UserError(f"index.catchability.{name}: the value must be {kind}. Correct it, or leave it empty.")
        typical = typical.with_columns(found)
    return typical
