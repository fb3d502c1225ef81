"""Rewrites each tuna commission's files into the common form that layouts.py describes."""

import re

import polars as pl

from cpueflow.config.reading import Source
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.catches import keys_of, total_by_key
from cpueflow.data.read.numbers import read_numbers
from cpueflow.data.read.positions import read_degrees
from cpueflow.data.read.roles import catch_columns
from cpueflow.data.read.table import FileTable, fold, stack
from cpueflow.data.read.text import as_text, by_distinct

_NOT_HOOKS = "effort not in hooks"
_OTHER_UNIT = "catch reported only in another unit"
IATTC_STRATUM = ["Year", "Month", "Flag", "LatC5", "LonC5"]
CCSBT_NAMES = {
    "flag": "COUNTRY CODE",
    "area": "CCSBT STATISTICAL AREA",
    "hooks": "NUMBER OF HOOKS",
    "SBT": "NUMBER OF SBT RETAINED",
}
WCPFC_NAMES = {
    "year": ["YY"],
    "month": ["MM"],
    "quarter": ["QTR"],
    "lon": ["LON5", "lon_short"],
    "lat": ["LAT5", "lat_short"],
    "hooks": ["HHOOKS"],
    "flag": ["flag_code", "flag_id", "fleet"],
}
_IOTC_SIZES = {"5": "1x1", "6": "5x5", "1": "30x30", "2": "10x20", "3": "10x10", "4": "20x20"}
IOTC_STRATUM = ["YEAR", "MONTH_START", "MONTH_END", "FISHING_GROUND_CODE", "FLEET_CODE", "GEAR_CODE"]


def iattc(tables: list[FileTable], source: Source) -> list[FileTable]:
    """The shark file omits most effort that caught no shark, so the strata and the hooks are the tuna file's."""
    sharks, tunas = ([table for table in tables if table.has("BSHn") == kind] for kind in (True, False))
    if not tunas:
        raise UserError(
            f"{tables[0].name} omits most of the effort that caught no shark. "
            "List the tuna and billfish file (PublicLLTunaBillfishNum) beside it in `data`."
        )
    table = _one_row_a_stratum(tunas)
    if sharks:
        shark = _one_row_a_stratum(sharks)
        keys, shark_keys = keys_of(table, IATTC_STRATUM), keys_of(shark, IATTC_STRATUM)
        species = [header for header in shark.headers if not table.has(header)]
        table = table.adding({each: total_by_key(keys, shark_keys, _numbers(shark, each, source)) for each in species})
        alone = ~shark_keys.is_in(keys.implode())
        table = stack([table, shark.setting_aside(alone, "sharks in a stratum with no row of effort").keeping(alone)])
    table = table.adding({"lon": table["LonC5"], "lat": table["LatC5"], **_monthly(table, "Month", source)})
    return [_coded(table, source, "n", "mt", keep_strays=True)]


def wcpfc(table: FileTable, source: Source) -> FileTable:
    own, size = {name: table.first_of(*headers) for name, headers in WCPFC_NAMES.items()}, source.reading.cell_size
    table = table.adding({name: table[header] for name, header in own.items() if header})
    if table.has("MM") and not table.has("QTR"):
        table = table.adding(_monthly(table, "MM", source))
    for role, name in (("vessel", "flag"), ("quarter", "quarter")):  # Only some of its files have these.
        if getattr(source.columns, role) == name and not table.has(name):
            raise UserError(f"{table.name} is not split by {name}. Add `{role}: null` under `columns`.")
    # Unlike LAT5, lat_short does not say how large its cells are.
    corners = read_degrees(table["lat"], "lat", source.reading).fill_nan(None)
    if own["lat"] == "lat_short" and 2 * (corners % size != 0).sum() > len(table):
        raise UserError(f"{table.name}: its cells are not {size:g}° wide. Set `reading.cell_size`.")
    table = table.setting_aside(_numbers(table, "HHOOKS", source) == 0, "a cell that the commission suppressed")
    return _coded(table, source, "_N", "_C")


def ccsbt(table: FileTable, source: Source) -> FileTable:
    if source.reading.blank_catch == "zero":
        tell(Kind.CCSBT_BLANKS)
    names = CCSBT_NAMES | {"lon": "LONGITUDE", "lat": "LATITUDE"}
    return table.adding({name: table[header] for name, header in names.items()} | _monthly(table, "MONTH", source))


def iotc(tables: list[FileTable], source: Source) -> list[FileTable]:
    catches = [table for table in tables if table.has("SPECIES_CODE", "CATCH")]
    efforts = [table for table in tables if table.has("EFFORT_UNIT_CODE") and not table.has("SPECIES_CODE")]
    if bool(catches) != bool(efforts):
        raise UserError(
            f"{(catches or efforts)[0].name} is one of IOTC's two tables. "
            "List both the effort file (EF_RAW) and the catch file (CA_RAW) in `data`."
        )
    wide = [table for table in tables if table.has("EffortUnits", "Grid")]
    rewritten = [_iotc_strata(table, source, "Fleet", "Grid", "EffortUnits") for table in wide]
    if efforts:
        effort = _iotc_strata(stack(efforts), source, "FLEET_CODE", "FISHING_GROUND_CODE", "EFFORT_UNIT_CODE")
        rewritten.append(_iotc_join(effort, stack(catches), source))
    return [_coded(table, source, ".NO", ".MT") for table in rewritten]


def _coded(table: FileTable, source: Source, count: str, weight: str, keep_strays: bool = False) -> FileTable:
    """Let a species' code alone mean its numbers, and deal with zeros that only mean "reported in the other unit"."""
    bare = [name for name in catch_columns(source) if not table.has(name) and table.has(name + count)]
    table = table.adding({name: table[name + count] for name in bare})
    for name in source.columns.catch or []:
        code, unit = fold(name)[:3], fold(name)[3:]
        other = code + (count if unit == fold(weight) else weight)
        if table.has(name, other):
            catch, other_catch = _numbers(table, name, source), _numbers(table, other, source)
            table = _without_false_zeros(table, catch, other_catch, keep_strays)
    return table


def _monthly(table: FileTable, column: str, source: Source) -> dict[str, pl.Series]:
    month = _numbers(table, column, source)
    return _periods(month, month)


def _one_row_a_stratum(tables: list[FileTable]) -> FileTable:
    table = stack(tables)
    repeated = ~keys_of(table, IATTC_STRATUM).is_first_distinct() & table.origin["reason"].is_null()
    if repeated.any():
        raise UserError(
            f"{table.place(repeated.arg_max() or 0)} repeats an earlier stratum. Give one tuna file and one shark "
            "file (the Num and Mt files hold the same strata); in a zip archive, set `reading.member: '*Num*'`."
        )
    return table


def iccat(table: FileTable, source: Source) -> FileTable:
    """A species' code means its numbers, and with _kg its weight. A stratum has one row for each unit reported."""
    weights = {name: name[:-3] for name in catch_columns(source) if name.lower().endswith("_kg")}
    if weights and set(weights) != set(catch_columns(source)):
        raise UserError(
            f"{table.name}: `columns` mixes numbers and weights. End every species' code with _kg, or none."
        )
    table = table.adding({name: table[code] for name, code in weights.items()})

    period = _numbers(table, "TimePeriodID", source)
    first_month = {**{month: month for month in range(1, 13)}, 13: 1, 14: 4, 15: 7, 16: 10}
    first = period.replace_strict(first_month, default=None, return_dtype=pl.Float64)
    last = first.zip_with(period <= 12, first + 2)  # Periods 13 to 16 are quarters.
    hooks = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    for column in ("Eff1", "Eff2"):
        if table.has(column, f"{column}Type"):
            in_hooks = _codes(table, f"{column}Type") == "NO.HOOKS"
            hooks = hooks.fill_null(_numbers(table, column, source).set(~in_hooks, None))
    if table.has("GearGrpCode"):
        table = table.setting_aside(_codes(table, "GearGrpCode") != "LL", "a gear other than longline")
    fleet = table.first_of("FleetCode", "FleetID") or "FleetCode"
    table = table.setting_aside(hooks.is_null(), _NOT_HOOKS)
    table = table.adding({"year": table["YearC"], "hooks": hooks, "flag": table[fleet], **_periods(first, last)})
    identity = ["DSetID", fleet, "GearCode", "YearC", "TimePeriodID", "SquareTypeCode", "QuadID", "Lat", "Lon", "hooks"]
    stratum = keys_of(table, [name for name in identity if table.has(name)])
    size = _codes(table, "SquareTypeCode").str.to_lowercase().replace("latlon", "0x0")
    table = _grid_centres(table, size, *(_numbers(table, name, source) for name in ("QuadID", "Lat", "Lon")))

    wanted = _codes(table, "CatchUnit") == ("KG" if weights else "NR")
    doubled = ~wanted & stratum.is_in(stratum.filter(wanted).implode())
    table = table.setting_aside(doubled, "the same stratum in another unit")
    for name in source.columns.catch or []:
        catch = _numbers(table, name, source)
        other = total_by_key(stratum, stratum.filter(~wanted), catch.filter(~wanted))
        table = table.setting_aside(wanted & (catch == 0) & (other > 0), _OTHER_UNIT)
    return table.setting_aside(~wanted, _OTHER_UNIT)


def _iotc_strata(table: FileTable, source: Source, fleet: str, grid: str, unit: str) -> FileTable:
    """A grid code is a size, a quadrant, two digits of latitude and three of longitude."""
    digits = _codes(table, grid).str.replace_all(r"[.,]0$|[., ]", "")  # A spreadsheet may have taken it for a number.
    cell = digits.str.extract_groups(r"^(\d)(\d)(\d\d)(\d\d\d)$").struct.unnest()
    size, *corner = cell.get_columns()
    table = table.setting_aside(_codes(table, unit) != "HOOKS", _NOT_HOOKS)
    table = _grid_centres(table, size.replace_strict(_IOTC_SIZES, default=""), *(c.cast(pl.Float64) for c in corner))
    months = _periods(_numbers(table, "MonthStart", source), _numbers(table, "MonthEnd", source))
    return table.adding({"hooks": table["Effort"], "flag": table[fleet], **months})


def _iotc_join(effort: FileTable, catch: FileTable, source: Source) -> FileTable:
    """The two tables as one in the older wide layout. Retained and discarded catch are summed."""
    shared = [name for name in ("FISHERY_CODE", "FISHERY_TYPE_CODE") if effort.has(name) and catch.has(name)]
    key = catch_key = IOTC_STRATUM + shared
    if effort.has("SCHOOL_TYPE_CODE") and catch.has("CATCH_SCHOOL_TYPE_CODE"):
        key, catch_key = [*key, "SCHOOL_TYPE_CODE"], [*key, "CATCH_SCHOOL_TYPE_CODE"]
    keys, catch_keys = keys_of(effort, key), keys_of(catch, catch_key)
    usable = effort.origin["reason"].is_null()
    twice = keys.filter(usable).filter(keys.filter(usable).is_duplicated())
    effort = effort.setting_aside(keys.is_in(twice.implode()), "a stratum with more than one row of hooks")
    if orphans := (~catch_keys.is_in(keys.implode())).sum():
        tell(Kind.CATCH_WITHOUT_EFFORT, file=catch.name, orphans=orphans, total=len(catch))
    if empty := (usable & ~keys.is_in(catch_keys.implode())).sum():
        tell(Kind.STRATA_WITHOUT_CATCH, file=effort.name, empty=empty)
    species, units = _codes(catch, "SPECIES_CODE"), _codes(catch, "CATCH_UNIT_CODE")
    amounts = _numbers(catch, "CATCH", source)
    added = {}
    for code in {re.sub(r"[._ -]?(NO|MT)$", "", name.upper()) for name in catch_columns(source)}:
        if code not in species:
            raise UserError(f"{catch.name} has no species {code!r}. {suggest(code, species.unique().sort())}")
        for unit in ("NO", "MT"):
            rows = (species == code) & (units == unit)
            added[f"{code}.{unit}"] = total_by_key(keys, catch_keys.filter(rows), amounts.filter(rows))
    return effort.adding(dict(sorted(added.items())))


def _numbers(table: FileTable, column: str, source: Source) -> pl.Series:
    return read_numbers(table, column, source.reading)


def _codes(table: FileTable, column: str) -> pl.Series:
    """In capitals, and empty where missing."""
    return by_distinct(table[column].cast(pl.String), as_text).str.to_uppercase().fill_null("")


def _periods(first: pl.Series, last: pl.Series) -> dict[str, pl.Series]:
    """The month and the quarter of strata that run from one month to another, where they lie within one."""
    quarter = (first + 2) // 3
    return {
        "month": first.set(first.ne_missing(last), None),
        "quarter": quarter.set(quarter.ne_missing((last + 2) // 3), None),
    }


def _grid_centres(table: FileTable, size: pl.Series, quadrant: pl.Series, lat: pl.Series, lon: pl.Series) -> FileTable:
    """With the centres of cells given by their size ("5x10": latitude first) and unsigned corner nearest 0,0."""
    height, width = (size.str.extract(r"^(\d+)x(\d+)$", group).cast(pl.Float64) for group in (1, 2))
    north = quadrant.replace_strict({1: 1, 2: -1, 3: -1, 4: 1}, default=None)
    east = quadrant.replace_strict({1: 1, 2: 1, 3: -1, 4: -1}, default=None)
    table = table.setting_aside(height.is_null() | north.is_null(), "an area that is not a grid cell")
    return table.adding({"lat": north * (lat + height / 2), "lon": east * (lon + width / 2)})


def _without_false_zeros(table: FileTable, catch: pl.Series, other_unit: pl.Series, keep_strays: bool) -> FileTable:
    """Set aside zeros that stand beside a catch in the other unit.

    Where a flag used only the other unit for a year, all its rows go: to keep its true zeros would bias the index.
    """
    false = (catch.fill_null(0) == 0) & (other_unit.fill_null(0) > 0)
    frame = pl.DataFrame({"false": false, "caught": catch.fill_null(0) > 0, "year": table["year"]})
    frame = frame.with_columns(flag=_codes(table, "flag") if table.has("flag") else pl.lit(""))
    whole_year = frame.select((pl.col("false").any() & ~pl.col("caught").any()).over("flag", "year")).to_series()
    table = table.setting_aside(whole_year, _OTHER_UNIT)
    if not keep_strays:
        return table.setting_aside(false, _OTHER_UNIT)
    if (strays := false & ~whole_year).any():
        tell(Kind.STRAY_ZEROS, count=strays.sum(), place=table.place(strays.arg_max() or 0))
    return table
