"""From filtered sets to the rows that every model of a fleet is fitted to."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import polars as pl

from cpueflow.confidentiality.identities import identities
from cpueflow.config.preparing import ERA, Preparing, Zeros
from cpueflow.config.reading import LABELS, Columns
from cpueflow.core import findings
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import MapProjection
from cpueflow.data.prepare.accounts import KEPT, SETS, Ledger, levels_of, note_lost_levels, tally
from cpueflow.data.prepare.clusters import Centres, assign_clusters, component, find_centres
from cpueflow.data.prepare.derived import derive, merge_levels
from cpueflow.data.prepare.filters import canonical_order, has_column
from cpueflow.data.prepare.lapses import Doubts
from cpueflow.data.prepare.trips import name_trips_apart, sum_to_trips
from cpueflow.data.prepare.vessels import allow_for_vessels

_MUCH = 0.2


@dataclass(frozen=True)
class Prepared:
    rows: pl.DataFrame
    """With clusters, derived factors and, where there are positions, `x_km` and `y_km`."""
    removed: pl.DataFrame
    """The account of the rows given: those removed here, then those kept."""
    sources: dict[str, list[str]]
    """For each column made here, the columns read that it rests on."""
    cuts: dict[str, list[float]]
    centres: Centres
    projection: MapProjection | None
    doubts: Doubts | None
    unsettled: list[str]
    """The keys of `reporting` that the data cannot settle. The rows that they concern are marked."""


def prepare(
    rows: pl.DataFrame,
    settings: Preparing,
    seed: int,
    needs: Collection[str] | None = None,
    centres: Centres | None = None,
    divide: Callable[[pl.DataFrame], pl.DataFrame] = lambda rows: rows,
    optional: Collection[str] = (),
    from_response: Collection[str] = (),
    allow: Callable[..., tuple[Doubts | None, list[str]]] = allow_for_vessels,
) -> Prepared:
    """`needs` are the columns that the models use, by default all. A row with no value in one is removed.

    The clusters' `centres` are found here unless they are given. `divide` adds the steps and regions. The models can
    do without their terms in `optional`, and the columns `from_response` hold the catch that is standardised.
    `allow` deals with under-reporting.
    """
    sources = settings.derived_columns(rows.columns)
    _explain_absent_factors(rows, settings, sources)
    rows, ledger = _sets_or_trips(rows, settings)
    ledger.rows, cuts = divide(ledger.rows), {}
    for name in sources:
        if factor := settings.derived.get(name):
            levels, cuts[name] = derive(ledger.rows, name, factor)
        elif name != "cluster":
            assert settings.clusters is not None
            levels = component(ledger.rows, settings.clusters, name)
        else:
            assert settings.clusters is not None
            centres = find_centres(ledger.rows, settings.clusters, seed) if centres is None else centres
            levels = assign_clusters(ledger.rows, centres, settings.clusters)
        ledger.rows = _merged(ledger.rows.with_columns(levels), settings, [name])
    _exclude_undefined(ledger, ledger.rows.columns if needs is None else needs, sources)
    reports = allow(ledger, settings.reporting, [ERA] if needs is None else needs, optional, from_response)
    note_lost_levels(levels_of(rows), ledger.rows)

    removed = pl.concat([ledger.removed, tally(ledger.rows, KEPT)])
    rows, projection = ledger.rows.drop(SETS, strict=False), None
    if "lon" in rows and "lat" in rows:
        lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
        projection = MapProjection.around(lon, lat)
        x, y = projection.forward(lon, lat).T
        rows = rows.with_columns(x_km=x, y_km=y)
    cuts = {name: at for name, at in cuts.items() if at}
    return Prepared(rows, removed, sources, cuts, centres or {}, projection, *reports)


def prepared_like(
    sets: pl.DataFrame, prepared: Prepared, settings: Preparing, divide: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    """Other sets, with the columns that the prepared rows were given. None is removed, so a value may be missing."""
    with findings.collecting():
        rows = divide(_merged(sets, settings, sets.columns))
        for name in prepared.sources:
            if factor := settings.derived.get(name):
                levels = derive(rows, name, factor, prepared.cuts.get(name, []))[0]
            else:
                assert settings.clusters is not None
                levels = assign_clusters(rows, prepared.centres, settings.clusters)
            rows = _merged(rows.with_columns(levels), settings, [name])
    if ERA in prepared.rows and "vessel" in rows:
        eras = prepared.rows.group_by("vessel").agg(pl.first(ERA))
        own = pl.mean("year").over("vessel") - prepared.rows["year"].mean()
        rows = rows.with_columns(pl.col("vessel").replace_strict(eras["vessel"], eras[ERA], default=own).alias(ERA))
    if prepared.projection:
        x, y = prepared.projection.forward(rows["lon"].to_numpy(), rows["lat"].to_numpy()).T
        rows = rows.with_columns(x_km=pl.Series(x).fill_nan(None), y_km=pl.Series(y).fill_nan(None))
    return rows


def required(needs: Collection[str], optional: Collection[str], sets: pl.DataFrame) -> list[str]:
    """Where many sets lack an optional column, it is better to lose its term than those sets."""
    sparse = [name for name in optional if name in sets and sets[name].null_count() > _MUCH * sets.height]
    return [name for name in needs if name not in sparse]


def cluster_centres(rows: pl.DataFrame, settings: Preparing, seed: int) -> Centres:
    """The clusters' centres among the rows that `prepare` will make of these sets."""
    assert settings.clusters is not None
    with findings.collecting():  # `prepare` will give the same findings.
        ledger = _sets_or_trips(rows, settings)[1]
    return find_centres(ledger.rows, settings.clusters, seed)


def _sets_or_trips(rows: pl.DataFrame, settings: Preparing) -> tuple[pl.DataFrame, Ledger]:
    """The sets in their order, and the rows that are left once trips are summed and zeros dealt with."""
    rows = _merged(canonical_order(rows).rechunk(), settings, rows.columns)
    if "trip" in rows:
        rows = name_trips_apart(rows)
    ledger = Ledger(rows)
    if settings.trips and "trip" in rows:
        _exclude_undefined(ledger, ["trip"], ())
        ledger.rows = sum_to_trips(ledger.rows)
    elif settings.trips:
        tell(Kind.TRIPS_NOT_SUMMED)
    _exclude_zeros(ledger, settings.zeros, "trips" if settings.trips else "rows")
    return rows, ledger


def _merged(rows: pl.DataFrame, settings: Preparing, columns: Collection[str]) -> pl.DataFrame:
    return rows.with_columns(
        merge_levels(rows[column], becomes, bool(identities(rows, [column])))
        for column, becomes in settings.merge.items()
        if becomes and column in columns
    )


def _explain_absent_factors(rows: pl.DataFrame, settings: Preparing, made: Collection[str]) -> None:
    """A factor that lacks a role is left out with a notice. One that names an unknown column is a mistake."""
    if settings.clusters and "cluster" not in made:
        reason = "a covariate has that name" if "cluster" in rows else "fewer than two targets are mapped"
        tell(Kind.CLUSTERS_LEFT_OUT, reason=reason)
    known = [*rows.columns, *Columns.model_fields, "cluster"]
    for name, factor in settings.derived.items():
        columns = factor.columns if factor else []
        if unknown := [column for column in columns if column not in known]:
            raise UserError(
                f"derived.{name}: there is no column {unknown[0]!r} among the roles, the covariates and the factors "
                f"before it. {suggest(unknown[0], known)}"
            )
        if factor and name in Columns.model_fields and name not in LABELS:
            raise UserError(f"derived.{name}: {name} is the name of a number that is read. Give the factor another.")
        if factor and name in rows:
            tell(Kind.FACTOR_FROM_FILES, name=name, columns=columns)
        elif factor and name not in made:
            absent = [column for column in columns if column not in rows and column not in made]
            tell(Kind.FACTOR_LEFT_OUT, name=name, absent=absent)
        elif factor and name in LABELS:
            tell(Kind.FACTOR_DERIVED, name=name, columns=columns)
        known.append(name)
    for column, becomes in settings.merge.items():
        if becomes and column not in made and column not in (*settings.derived, "cluster"):
            has_column(rows, column, f"merge.{column}")


def _exclude_zeros(ledger: Ledger, zeros: Zeros, unit: str) -> None:
    if zeros.exclude:
        count, total = (ledger.rows["catch"] == 0).sum(), len(ledger.rows)
        if count / total > zeros.limit:
            share = f"{count:,} of {total:,} {unit} ({count / total:.1%}) have no catch"
            raise UserError(
                f"zeros.limit: {share}, which is more than the limit of {zeros.limit:.1%}. A model of log CPUE must "
                "leave them out, and its index would miss any change in their share. Use a delta or Tweedie family "
                "(model.family: delta_lognormal or tweedie, with zeros.exclude: false), or raise zeros.limit."
            )
        if ledger.keep("zero catch", pl.col("catch") > 0, "Check the column mapped as catch."):
            tell(Kind.ZEROS_LEFT_OUT, count=count, total=total, unit=unit, share=count / total)
    for column in zeros.also or []:
        if not has_column(ledger.rows, column, "zeros.also"):
            continue
        if not ledger.rows.schema[column].is_numeric():
            raise UserError(f"zeros.also: {column} does not hold numbers. Use filters.drop for it.")
        if count := ledger.keep(f"zero {column}", ledger.rows[column] != 0, "Remove it from zeros.also."):
            tell(Kind.OTHER_ZEROS_LEFT_OUT, count=count, unit=unit, column=column)


def _exclude_undefined(ledger: Ledger, needs: Collection[str], derived: Collection[str]) -> None:
    for column in [column for column in ledger.rows.columns if column in needs]:
        name = f"{'undefined' if column in derived else 'missing'} {column}"
        if count := ledger.keep(name, ledger.rows[column].is_not_null(), "Check its mapping, or leave it out."):
            why = " (it is 0/0, or rests on a missing value)" if column in derived else ""
            is_much = count > _MUCH * (count + ledger.rows.height)
            tell(Kind.MANY_ROWS_LACK_VALUE if is_much else Kind.ROWS_LACK_VALUE, count=count, column=column, why=why)
