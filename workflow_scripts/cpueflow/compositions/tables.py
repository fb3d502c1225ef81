"""The compositions of every region and step, with their errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpueflow.compositions.age_key import AgeKey
from cpueflow.compositions.cell_weights import CellWeights
from cpueflow.compositions.drift import Drift
from cpueflow.compositions.modelled import Modelled
from cpueflow.compositions.raising import Raised
from cpueflow.compositions.replicates import Replicates
from cpueflow.compositions.weighting import Composition, weighted
from cpueflow.config.sizes import Sizes
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import crossed, positions
from cpueflow.data.sizes.cells import GROUP, Group
from cpueflow.data.sizes.samples import Samples

Streams = Callable[[Group], np.random.Generator]
_MUCH_BORROWED = 0.5
_MUCH_UNAGED = 0.05
_COLUMNS = ["weighted_by", *GROUP, "sex", "bin", "proportion", "se", "n_measured", "n_effective"]
_COLUMNS += ["n_resampled", "borrowed", "measure"]


@dataclass(frozen=True)
class Compositions:
    table: pl.DataFrame
    """That of compositions.csv."""
    classes: pl.DataFrame
    """For each group and each size class by `name`, its `share` of the index and the `log_variance` of that."""


def compositions(
    samples: Samples,
    sizes: Sizes,
    weights: Mapping[str, CellWeights],
    streams: Streams,
    modelled: Modelled | None = None,
) -> Compositions:
    """`weights` are by `index` and by `catch`. A model's estimate takes the place of the first."""
    raised = Raised.of(samples.fish, sizes)
    groups = {group: raised.of_rows(rows) for group, rows in _rows_by_group(raised.samples).items()}
    drift, sexes = (
        Drift.of(groups.values(), samples.strata),
        raised.categories.select("sex").unique(maintain_order=True),
    )
    key = AgeKey.of(samples.aged, sexes, sizes) if sizes.age_bins else None
    aged_in = (key.fish if key else samples.aged).partition_by(GROUP, as_dict=True)
    tables, classes = [], []
    for name, of_all in weights.items():
        for group, rows in _rows_by_group(of_all.cells).items():
            if group not in groups or not (cells := of_all.of_rows(rows)).values.sum() > 0:
                continue
            own, aged, rng = groups[group], aged_in.get(group, samples.aged.clear()), streams(group)
            units = pl.concat([own.samples.select("unit"), aged.select("unit")]).unique(maintain_order=True)
            replicates = Replicates.of(units.height, rng)
            found = weighted(own, replicates, positions(own.samples, units), cells, samples.strata)
            errors = drift.draws(found.separation, rng)
            found = found.with_errors(replicates.spread(np.zeros(errors.shape[1]), errors))
            if modelled and name == "index":
                found = modelled.in_place_of(found, group, replicates)
            step = _Step({"weighted_by": name, **dict(zip(GROUP, group, strict=True))}, sexes, replicates)
            measured = own.samples.select("unit", fish="measured")
            tables.append(step.table(found, sizes.measure, sizes.bins, measured))
            if name == "index":
                classes += step.class_shares(found, list(sizes.classes), measured)
            if key and sizes.age_bins and aged.height:
                ages = key.apply(found, aged, replicates.counts[:, positions(aged, units)])
                tables.append(step.table(ages, "age", sizes.age_bins, aged))
    order = pl.col("measure") != sizes.measure, pl.col("weighted_by") != "index", pl.col(GROUP)
    table = pl.concat(tables).sort(order, maintain_order=True)
    _explain(table, samples, sizes)
    schema = {name: table.schema[name] for name in GROUP} | {"name": pl.String, "share": pl.Float64}
    return Compositions(table.select(_COLUMNS), pl.DataFrame(classes, schema | {"log_variance": pl.Float64}))


def _rows_by_group(table: pl.DataFrame) -> dict[Group, np.ndarray]:
    groups = table.select(GROUP).with_row_index().partition_by(GROUP, as_dict=True)
    return {group: rows["index"].to_numpy() for group, rows in groups.items()}


@dataclass(frozen=True)
class _Step:
    """Writes out the compositions of one region and step. `fish` are the numbers measured in each `unit`."""

    labels: dict[str, Any]
    sexes: pl.DataFrame
    replicates: Replicates

    def table(self, found: Composition, measure: str, edges: Sequence[float], fish: pl.DataFrame) -> pl.DataFrame:
        """One trip or set says nothing of the variance, and counts as one fish."""
        proportions, units, measured = found.proportions[0], fish["unit"].n_unique(), float(fish["fish"].sum())
        variances = self._variance(found.proportions, found.one_fish, units)
        effective = proportions @ (1 - proportions) / variances.sum() if units > 1 else 1
        return crossed(self.sexes, pl.DataFrame({"bin": edges})).with_columns(
            **{
                name: pl.lit(it, pl.Int64 if name in ("year", "period") else pl.String)
                for name, it in self.labels.items()
            },
            proportion=proportions,
            se=pl.Series(np.sqrt(variances), nan_to_null=True),
            n_measured=measured,
            n_effective=float(min(max(effective, 1), measured)),
            n_resampled=units,
            borrowed=float(found.borrowed),
            measure=pl.lit(measure),
            unaged=float(found.unaged),
        )

    def class_shares(self, found: Composition, names: list[str], fish: pl.DataFrame) -> list[dict[str, Any]]:
        shares, variances = found.classes[0], self._variance(found.classes, found.one_fish, fish["unit"].n_unique())
        # As for one fish, since one step with no error would leave the scaled index with none.
        variances = np.where(np.isnan(variances), np.maximum(shares * (1 - shares), found.one_fish**2), variances)
        log_variances = np.log1p(variances / np.where(shares > 0, shares, np.nan) ** 2)
        return [
            self.labels | {"name": name, "share": share, "log_variance": variance}
            for name, share, variance in zip(names, shares, log_variances, strict=True)
        ]

    def _variance(self, values: np.ndarray, one_fish: float, units: int) -> np.ndarray:
        """With that of one more fish, since a bin in which none was measured is not surely empty."""
        return self.replicates.variance(values) + one_fish**2 if units > 1 else np.full(values.shape[1], np.nan)


def _explain(table: pl.DataFrame, samples: Samples, sizes: Sizes) -> None:
    steps = table.filter(measure=sizes.measure, weighted_by="index")
    if len(years := steps.filter(pl.col("borrowed") > _MUCH_BORROWED)["year"]):
        tell(Kind.MUCH_BORROWED, years=years)
    if len(years := steps.filter(n_resampled=1)["year"]):
        tell(Kind.ONE_SAMPLE, years=years)
    caught = samples.fished.filter(pl.col("catch") > 0).select(GROUP).unique()
    for measure in table["measure"].unique(maintain_order=True):
        lacking = caught.join(table.filter(measure=measure), GROUP, "anti", nulls_equal=True)
        if lacking.height:
            tell(
                Kind.STEPS_NOT_SAMPLED,
                measure=measure,
                count=lacking.height,
                total=caught.height,
                years=lacking["year"],
            )
    if len(years := table.filter(pl.col("unaged") > _MUCH_UNAGED)["year"]):
        tell(Kind.KEY_BORROWED, years=years)
