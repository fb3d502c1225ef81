"""A fleet's filters, applied in a fixed order, with an account of what each removed."""

from dataclasses import dataclass

import polars as pl

from cpueflow.confidentiality.identities import nameable
from cpueflow.config.preparing import Filters, ReportingRate
from cpueflow.config.reading import Columns
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import extent
from cpueflow.data.geography.regions import inside
from cpueflow.data.prepare import reporting_rate
from cpueflow.data.prepare.accounts import Ledger, Levels, levels_of, note_lost_levels, warn_of_absent
from cpueflow.data.read.text import as_read
from cpueflow.data.read.vessel_names import as_spelled
from cpueflow.data.temperatures import require_same_scale


@dataclass(frozen=True)
class Filtered:
    rows: pl.DataFrame
    removed: pl.DataFrame
    """Rows, effort, catch and vessels by filter and year."""
    rates: pl.DataFrame | None
    """Reporting rates of the logbook and of the observers, where the filter has a unit."""
    threshold: float | None


def apply_filters(
    rows: pl.DataFrame, filters: Filters, observer: pl.DataFrame | None = None, year_start: int = 1
) -> Filtered:
    """A row's `file` and `line`, if it has them, are kept but cannot be filtered on."""
    ledger = Ledger(rows)
    rows = rows.drop("file", "line", strict=False)
    exempting = [name for closure in filters.closures.values() if closure for entry in closure.exempt for name in entry]
    levels = levels_of(rows, also=[*filters.keep, *filters.drop, *exempting])
    rows = rows.clear()  # Only their columns are needed below, and ten million rows are not to be held twice.
    if filters.years:
        _keep_range(ledger, "year", filters.years, "filters.years")
    _keep_places(ledger, filters, levels, year_start)
    for column, bounds in filters.ranges.items():
        if bounds and has_column(rows, column, f"filters.ranges.{column}"):
            _keep_range(ledger, column, bounds, f"filters.ranges.{column}")
    for verb, lists in (("keep", filters.keep), ("drop", filters.drop)):
        for column, values in lists.items():
            if values and has_column(rows, column, place := f"filters.{verb}.{column}"):
                listed = _listed(column, values, place, levels[column])
                wanted = listed if verb == "keep" else ~listed
                ledger.keep(f"{verb} {column}", wanted, f"Change {place}.", column == "year")
    for column in filters.commonest or []:
        if has_column(rows, column, f"filters.commonest.{column}"):
            _keep_commonest(ledger, column)
    least = filters.activity
    if least and has_column(rows, "vessel", "filters.activity") and max(least.min_rows, least.min_years) > 1:
        _keep_known(ledger, "vessel")
        is_active = (pl.len() >= least.min_rows) & (pl.n_unique("year") >= least.min_years)
        ledger.keep("vessel activity", is_active.over("vessel"), "Lower filters.activity.")
    rates, threshold = None, None
    if filters.reporting_rate:
        rates, threshold = _keep_reporters(ledger, filters.reporting_rate, observer)
    note_lost_levels(levels, ledger.rows)
    return Filtered(ledger.rows, ledger.removed, rates, threshold)


def canonical_order(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows in an order that depends on their values alone.

    Longitude and names come last, so that another origin or other names leave the order, and so the folds, alone.
    """
    first = [column for column in ("year", "quarter", "month", "date", "lat", "catch", "effort") if column in rows]
    rest = sorted(
        set(rows.columns) - set(first),
        key=lambda name: (not rows.schema[name].is_numeric(), name in ("lon", "set"), name),
    )
    rows = rows.select(*first, *rest)
    # Year by year, since sorting by every column takes several times the rows' own memory.
    years = (rows.filter(pl.col("year") == year) for year in rows["year"].unique().sort())
    return pl.concat(year.sort(pl.all()).rechunk() for year in years)


def has_column(rows: pl.DataFrame, column: str, place: str) -> bool:
    """Whether the rows have the column. A role may be absent; any other name is a mistake."""
    if column in rows:
        return True
    if column not in Columns.model_fields:
        raise UserError(
            f"{place}: there is no column {column!r}. Give a role, a declared covariate or species_<target>. "
            + suggest(column, rows.columns)
        )
    tell(Kind.SETTING_LACKS_COLUMN, place=place, column=column)
    return False


def _keep_known(ledger: Ledger, *columns: str) -> None:
    """A row with no value cannot be shown to pass; it gets a line of its own in the account."""
    known = pl.all_horizontal(pl.col(column).is_not_null() for column in columns)
    ledger.keep(f"missing {' or '.join(columns)}", known, "Check the column's mapping, or remove the filter on it.")


def _keep_range(ledger: Ledger, column: str, bounds: tuple[float | None, float | None], place: str) -> None:
    if not ledger.rows.schema[column].is_numeric():
        raise UserError(f"{place}: {column} does not hold numbers. Use filters.keep or filters.drop for it.")
    if bounds == (None, None):
        return
    require_same_scale(ledger.rows[column], bounds, place)
    _keep_known(ledger, column)
    values = ledger.rows[column]
    low, high = values.min(), values.max()
    wanted = values.is_between(low if bounds[0] is None else bounds[0], high if bounds[1] is None else bounds[1])
    name = "years" if place == "filters.years" else f"range of {column}"
    ledger.keep(name, wanted, f"Their {column} runs from {low!s} to {high!s}: change {place}.", column == "year")


def _keep_places(ledger: Ledger, filters: Filters, levels: dict[str, Levels], year_start: int) -> None:
    regions = {name: region for name, region in filters.regions.items() if region}
    closures = {name: closure for name, closure in filters.closures.items() if closure}
    place = "filters.regions" if regions else "filters.closures"
    if not (regions or closures) or not all(has_column(ledger.rows, axis, place) for axis in ("lon", "lat")):
        return
    _keep_known(ledger, "lon", "lat")
    span = extent(ledger.rows)
    if regions:
        found = (inside(region, ledger.rows, f"filters.regions.{name}") for name, region in regions.items())
        ledger.keep("regions", pl.any_horizontal(found), f"They lie at {span}: change filters.regions.")
    for name, closure in closures.items():
        closed = inside(closure, ledger.rows, f"filters.closures.{name}")
        if not closed.any():
            tell(Kind.CLOSURE_EMPTY, name=name)
        if closure.months:
            closed &= _in_months(ledger.rows, closure.months, name, year_start).fill_null(True)
        for entry in closure.exempt:
            closed &= ~_exempt(ledger.rows, entry, f"filters.closures.{name}.exempt", levels)
        ledger.keep(f"closure {name}", ~closed, f"They lie at {span}: change filters.closures.{name}.")


def _exempt(rows: pl.DataFrame, entry: dict[str, list[str]], place: str, levels: dict[str, Levels]) -> pl.Series:
    """A row whose gear or bait is not known cannot be shown to be exempt."""
    if not all(has_column(rows, column, f"{place}.{column}") for column in entry):
        return pl.repeat(False, len(rows), eager=True)
    listed = (_listed(column, texts, f"{place}.{column}", levels[column]) for column, texts in entry.items())
    return rows.select(pl.all_horizontal(listed)).to_series()


def _in_months(rows: pl.DataFrame, months: list[int], name: str, year_start: int) -> pl.Series:
    """Where only the quarter or the year is known, any row that may be from a closed month counts."""
    if "month" in rows:
        return rows["month"].is_in(months)
    span = "every quarter that has a closed month" if "quarter" in rows else "the whole year"
    tell(Kind.CLOSURE_LACKS_MONTH, name=name, span=span)
    if "quarter" in rows:
        return rows["quarter"].is_in([(month - year_start) % 12 // 3 + 1 for month in months])
    return pl.repeat(True, len(rows), eager=True)


def _listed(column: str, texts: list[str], place: str, levels: Levels) -> pl.Expr:
    """Whether a row has one of these values."""
    numeric = levels.values.dtype.is_numeric()
    kind = pl.Float64 if numeric else pl.String
    present = set(unfiltered := levels.values.cast(kind))
    values = as_read(texts, texts if numeric else present).cast(kind, strict=False)
    if values.has_nulls():
        raise UserError(f"{place}: {column} holds numbers, but {listing(texts)} are not all numbers. Correct the list.")
    if not numeric:
        values = as_spelled(values, unfiltered) if column == "vessel" else values
        # YAML does not keep the case of TRUE.
        values = values.replace({value.lower(): value for value in present if value.lower() in ("true", "false")})
    if absent := [text for text, value in zip(texts, values, strict=True) if value not in present]:
        warn_of_absent(place, absent, levels.identify)
    return pl.col(column).cast(kind).is_in(values.implode()).fill_null(False)


def _keep_commonest(ledger: Ledger, column: str) -> None:
    commonest = ledger.rows[column].drop_nulls().mode().sort()[0]
    may_be_named = nameable(pl.Series(column, [commonest], ledger.rows.schema[column]).to_frame(), ledger.rows).height
    ledger.keep(f"commonest {column}", ledger.rows[column] == commonest, "Change filters.commonest.")
    if may_be_named:
        tell(Kind.COMMONEST_KEPT, column=column, commonest=commonest)


def _keep_reporters(
    ledger: Ledger, settings: ReportingRate, observer: pl.DataFrame | None
) -> tuple[pl.DataFrame | None, float | None]:
    unit = reporting_rate.unit_of(ledger.rows, settings.unit)
    if unit is None:
        absent = "neither trip nor vessel is" if settings.unit == "auto" else f"{settings.unit} is not"
        tell(Kind.RATE_FILTER_LACKS_UNIT, absent=absent)
        return None, None
    rates, threshold = reporting_rate.unit_rates(ledger.rows, unit, "logbook"), settings.threshold
    if observer is not None:
        observed = reporting_rate.observer_rates(observer, settings)
        rates = pl.concat([rates, observed])
        if threshold is None:
            threshold = observed.select(pl.col("rate").quantile(settings.quantile, "linear")).item()
    if threshold is None:
        tell(Kind.RATE_FILTER_LACKS_THRESHOLD)
    elif threshold > 0:
        _keep_known(ledger, unit)
        # The allowance keeps a rate that equals the threshold but for rounding.
        enough = reporting_rate.rate_of_each_row(ledger.rows, unit) >= threshold - 1e-12
        if ledger.keep("reporting rate", enough, f"Lower filters.reporting_rate.threshold from {threshold:.3g}."):
            tell(Kind.RATE_FILTER_SELECTS, unit=unit, threshold=threshold)
    return rates, threshold
