"""The index of a spatial model: expected catch at one effort, summed over a grid."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import level_names, nameable
from cpueflow.config.modelling import STEP, Index
from cpueflow.config.preparing import ERA
from cpueflow.config.reading import Columns
from cpueflow.core.errors import UserError, figure, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.geography.grid import REGION
from cpueflow.data.read.text import as_written
from cpueflow.data.temperatures import require_same_scale
from cpueflow.index.fitted import (
    dispersion_terms,
    factors_of,
    fitted_terms,
    response_per_fish,
    time_columns,
    varying_terms,
)
from cpueflow.index.lognormal import OF_CATCH
from cpueflow.index.places import AREA, Places
from cpueflow.index.reference import at, empty_cells, margin_weights, observed_cells, positions, typical_row
from cpueflow.index.slots import slots
from cpueflow.model.families import part_names
from cpueflow.model.formula.parsing import Term
from cpueflow.model.inference.projection import Projection
from cpueflow.model.model import Model
from cpueflow.model.terms.fields import VaryingCoefficient

_WHERE = "^(cell_)?(lon|lat)$"
_CELLS_AT_ONCE = 1000
"""The covariance of that many cells is held to read its diagonal."""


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
        self.model, self.grid, self._settings = model, grid, settings
        self._rows = rows = model.data if reference is None else reference
        self._of_catch = OF_CATCH.get(model.spec.family)
        fixed, varying = [term for part in fitted_terms(model) for term in part.fixed], varying_terms(model)
        in_mean = (self._of_catch or model.family).likelihood.mean_needs_dispersion
        terms = fixed + varying + dispersion_terms(model) * in_mean
        used, self._keys = {column for term in terms for column in term.columns}, time_columns(model, settings)
        self.places = Places.of(grid, rows, settings, used - {*self._keys, model.spec.time})
        self.places.require_times(rows)
        tried = slots(model, rows, settings, self.places, used)
        self._time = tried.drop("_fished").columns
        seasons = [name for name in ("quarter", "month") if name in tried and name in rows]
        if self._keys == ["year"] and seasons and self.places.times is not None:
            # A year that the grid has only in part must be adjusted for season, which needs each part's own value.
            is_uneven = tried.unique(["year", *seasons]).group_by("year").len()["len"].n_unique() > 1
            self._keys = ["year", *seasons * is_uneven]
        used -= {*self._time, *self.places.table.columns}
        self._stated = {name: it for name, it in settings.catchability.items() if name in used and it is not None}

        def catchability(term: Term) -> tuple[str, ...]:
            return tuple(c for c in factors_of(term, rows) if c in used and c not in self._stated)

        self.factors = list(dict.fromkeys(column for term in terms for column in catchability(term)))
        self._at_mean = sorted(used - {"effort", *self.factors, *self._stated})
        self._typical = _with_stated(typical_row(rows, self.factors), rows, self._stated, terms).drop(
            self._time, strict=False
        )
        crossed = [term for term in fixed if len(term.variables) > 1 or term.variables[0].by] + varying
        self._groups = list(dict.fromkeys(filter(None, map(catchability, crossed))))
        timed = [own for term in fixed if {"year", STEP} & set(own := factors_of(term, rows))]
        self._slots, self._left_out = self._possible(tried), pl.DataFrame()
        self._classes = self._comparable_classes([own for own in timed if set(own) & set(self.factors)])
        per_fish = response_per_fish(model.spec.response, at(self._typical, self._slots.head(1)), model.spec.family)[0]
        self._unit = 1.0 if model.spec.family == "binomial" else 1000 / (per_fish * self._typical["effort"].item())
        where_and_when = {*self._time, *self.places.table.columns}
        self._sum_up(
            [
                own
                for term in fixed
                if (own := factors_of(term, rows)) == list(term.columns) and set(own) <= where_and_when
            ]
        )
        self._at_mean = [name for name in self._at_mean if self._projection.frame[name].n_unique() == 1]

    def _sum_up(self, own_coefficients: list[list[str]]) -> None:
        """Sets the `times`, the share of the area that each one's region has (`sizes`), and the projection."""
        frame, by = self._frame(self._classes, self._slots), [REGION] * bool(self._settings.by)
        counts = self._slots.group_by(self._keys, maintain_order=True).len("_slots")
        frame = frame.join(counts, self._keys, maintain_order="left").with_columns(
            _weight=pl.col("_share") * pl.col(AREA) / pl.col("_slots")
        )
        regions = frame.group_by(by or pl.lit(0).alias("_all")).agg(_size=pl.sum("_weight") / counts.height)
        times = regions.sort(pl.first()).join(counts, how="cross", maintain_order="left_right")
        self.times, sizes = times.select(*by, *self._keys), times["_size"].to_numpy()
        self.sizes = sizes / regions["_size"].sum()
        outputs = positions(frame, self.times)
        weights = frame["_weight"].to_numpy() / sizes[outputs]
        for columns in own_coefficients:  # With no catch, such a coefficient is held short of −∞ only by the ridge.
            barren = self._rows.group_by(columns).agg(_barren=pl.max("catch") == 0)
            joined = (
                frame.select(columns)
                .cast(barren.drop("_barren").schema, strict=False)
                .join(barren, columns, "left", maintain_order="left")
            )
            weights = np.where(joined["_barren"].fill_null(False).to_numpy(), 0, weights)
        self._cells = frame.select("lon", "lat", *by, *self._keys)
        self._projection = replace(self._project(frame), keys=self.times, outputs=outputs, areas=weights)

    def _frame(self, classes: pl.DataFrame, times: pl.DataFrame) -> pl.DataFrame:
        """Each cell at each time, in each class."""
        shared = self.places.time_columns
        cells = times.join(
            self.places.table, shared or None, "inner" if shared else "cross", maintain_order="left_right"
        )
        return at(self._typical, cells.join(classes, how="cross", maintain_order="left_right"))

    def _project(self, frame: pl.DataFrame) -> Projection:
        projection = self.model.project(frame)
        if self._of_catch is None:
            return projection
        needed = self._of_catch.likelihood.mean_needs_dispersion
        dispersion = self.model.parts[-1].component.dispersion.matrix(projection.frame) if needed else None
        return replace(projection, summed_as=self._of_catch, dispersion=dispersion)

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        """The index of the model or of a refit of it, corrected for bias if the settings say so."""
        if not self._settings.bias_correct:
            return self.truth(model or self.model)
        return (self._projection if model is None else self._projection.of(model)).corrected() * self._unit

    def truth(self, model: Model) -> np.ndarray:
        """The index of a world in which the model's effects are known."""
        return self._projection.totals(model) * self._unit

    def log_covariance(self) -> np.ndarray:
        return self._projection.log_covariance()

    def chances(self) -> np.ndarray:
        """The first part's own index."""
        return self._projection.chances()

    def cell_cv(self) -> pl.DataFrame:
        """By the delta method, the `cv` of each cell's density, averaged over the years."""
        projection, places = self._projection, self._cells.select("lon", "lat")
        cells = places.unique(maintain_order=True)
        batch, output = np.divmod(positions(places, cells), _CELLS_AT_ONCE)
        # A year with no estimate would leave every cell without one.
        weights, variances = projection.areas * np.isfinite(projection.means()), []
        for number, keys in enumerate(cells.iter_slices(_CELLS_AT_ONCE)):
            inside = batch == number
            own = replace(projection, keys=keys, outputs=output * inside, areas=weights * inside)
            variances.append(np.diag(own.log_covariance()))
        with np.errstate(over="ignore", invalid="ignore"):
            cv = np.sqrt(np.expm1(np.concatenate(variances)))
        return cells.with_columns(cv=np.where(np.isfinite(cv), cv, np.nan)).fill_nan(None)

    def parts(self, with_errors: bool = False) -> pl.DataFrame:
        """Each cell's `_weight` in the whole area's index at each time, its `_part` of it, and its log `_variance`."""
        own = self._projection
        weights = own.areas * self.sizes[own.outputs]
        parts = self._cells.with_columns(_weight=weights, _part=np.where(weights > 0, own.means(), 0) * weights)
        return parts.with_columns(_variance=own.log_variances()) if with_errors else parts

    @property
    def has_quarters(self) -> bool:
        return "quarter" in (*self.factors, *self._time)

    def density(self, quarter: int | None = None) -> pl.DataFrame:
        """The expected catch per 1,000 units of effort in each cell and year, without bias correction."""
        classes, times = self._classes, self._slots
        if quarter is not None and "quarter" in times:
            times = times.filter(quarter=quarter)
        elif quarter is not None and "quarter" in classes:
            classes = classes.filter(quarter=quarter)
        elif quarter is not None:
            classes = classes.with_columns(quarter=pl.lit(quarter, self._rows.schema["quarter"]))
        frame = self._frame(classes, times)
        # A projection would repeat a grid of one step over all of them.
        padded = pl.concat([frame, self._frame(self._classes, self._slots[[0, -1]])], how="diagonal_relaxed")
        frame = frame.with_columns(density=pl.Series(self._project(padded).means()[: frame.height] * self._unit))
        known = pl.col("density").is_finite()
        mean = (pl.col("density") * pl.col("_share")).filter(known).sum() / pl.col("_share").filter(known).sum()
        return frame.group_by("year", pl.col(_WHERE), maintain_order=True).agg(density=mean).fill_nan(None)

    def fields(self) -> pl.DataFrame:
        """Each part's fields at the cells. Only the yearly ones have a year, and only a coefficient's have a term."""
        frames, cells = [], self.places.table.unique(XY, maintain_order=True)
        where, xy = cells.select(pl.col(_WHERE)), cells.select(XY).to_numpy()
        assert self.model.spec.mesh
        vertices, weights = self.model.spec.mesh.locate(xy)
        timed = self._slots.select("year", _own=self.model.spec.time or "year")
        steps = timed.group_by("year", maintain_order=True).agg("_own")
        for number, (name, part) in enumerate(
            zip(part_names(self.model.spec.family), self.model.parts, strict=True), 1
        ):
            omega, epsilon = self.model.fields(xy, part=number)
            layers: list[tuple[int | None, str | None, np.ndarray]] = [] if omega is None else [(None, None, omega)]
            if epsilon is not None:
                layers += [
                    (year, None, epsilon[np.isin(self.model.years, own)].mean(axis=0)) for year, own in steps.rows()
                ]
            for latent, own in part.predictor.latent.items():
                if isinstance(latent, VaryingCoefficient):
                    layers.append((None, latent.label, (part.effects[own][vertices] * weights).sum(axis=-1)))
            for year, term, values in layers:
                keys = {"part": pl.lit(name), "year": pl.lit(year, pl.Int64), "term": pl.lit(term, pl.String)}
                frames.append(where.with_columns(**keys, value=values))
        return pl.concat(frames)

    def explain(self) -> None:
        """Say at what the index is predicted, and name what it leaves out."""
        averaged = self._classes.drop("_share").columns
        held = [f"{column} {self._held_at(column)}" for column in self.factors if column not in averaged]
        held += [f"{column} as index.catchability states it" for column in self._stated]
        held += [
            f"{column} at its mean ({figure(round(self._typical[column].item(), 6) + 0)})" for column in self._at_mean
        ]
        tell(
            Kind.PREDICTED_AT,
            effort=figure(self._typical["effort"].item()),
            held=f", with {listing(held)}" if held else "",
            averaged=f", averaged over {listing(averaged)} with fixed weights" if averaged else "",
        )
        # The roles describe the fishing. Any other number may describe the place.
        of_fishing = (*Columns.model_fields, ERA, *self._settings.catchability)
        self.places.explain(self._rows, [name for name in self._at_mean if name not in of_fishing])
        own = (
            "month"
            if "month" in self._time and self.model.spec.time in ("year", STEP)
            else self.model.spec.time or "year"
        )
        counts = self._slots.group_by(self._keys).agg(_count=pl.col(own).n_unique())["_count"]
        if counts.n_unique() > 1:
            step = self._keys[-1]
            tell(Kind.UNEVEN_STEPS, step=step, own=own, fewest=counts.min(), most=counts.max())
        for group in self._groups:
            if len(group) > 1 and (empty := empty_cells(self._rows, group)).height:
                tell(Kind.EMPTY_CLASSES, columns=" × ".join(group), **level_names(empty, self._rows))
        if self._left_out.height:
            tell(
                Kind.CLASSES_LEFT_OUT,
                columns=" × ".join(self._left_out.columns),
                **level_names(self._left_out, self._rows),
            )

    def _held_at(self, column: str) -> str:
        level = self._typical.select(column)
        return "at its commonest level" if nameable(level, self._rows).is_empty() else level.item()

    def _predicted(self, values: pl.DataFrame) -> pl.DataFrame:
        """At one cell."""
        place = at(self._typical, self.places.table.drop(self._time, strict=False).head(1))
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
        every = self._slots.join(classes, how="cross", maintain_order="left_right")
        known = self._predicted(every)["estimate"].is_finite().fill_null(False).to_numpy()
        caught = self._rows.filter(pl.col("catch") > 0)

        def has_catch(columns: list[str]) -> np.ndarray:
            cells = set(caught.select(columns).unique().rows())
            return np.array([cell in cells for cell in every.select(columns).rows()])

        # A class's few empty sets would count as a certain zero, at the weight that it has over all years.
        for factors in with_time:
            own = [name for name in factors if name in every]
            known = known & (has_catch(own) | ~has_catch([name for name in own if name in self._time]))
        known = known.reshape(self._slots.height, -1)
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
