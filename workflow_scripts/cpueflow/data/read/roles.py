"""Gives a table's columns their roles, and sets aside the rows that are impossible."""

from collections.abc import Callable

import polars as pl

from cpueflow.config.reading import LABELS, Source
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.dates import read_dates, read_period
from cpueflow.data.read.numbers import looks_numeric, read_numbers
from cpueflow.data.read.positions import read_degrees, wrap
from cpueflow.data.read.spellings import whole_numbers
from cpueflow.data.read.table import FileTable, fold
from cpueflow.data.read.text import UNKNOWN, as_text, by_distinct, present, read_labels

TOTALS = "a row of totals"
_TOTAL = r"(?i)^(?:(?:grand |sub[ -]?)?total(?:e?s)?|sum|[合總総小]計)\s*:?$|^total [0-9]{4}$|^[0-9]{4} total$"
_DATE = "a date (a year alone is mapped as `year`, and a count of days or seconds needs `reading.date_origin`)"
_HEADERS_SOUGHT = 1000
_YES_NO = dict.fromkeys(["yes", "y", "true", "t"], 1.0) | dict.fromkeys(["no", "n", "false", "f"], 0.0)
_TO_CENTRE = {"south": 1, "west": 1, "north": -1, "east": -1}
"""The way from each side of a cell to its centre."""


def named_columns(source: Source) -> list[tuple[str, str]]:
    """Each column that the settings name, with the key that names it."""
    roles = [
        (f"columns.{role}", column)
        for role, columns in (dict(source.columns) | {"targets": list(source.columns.species.values())}).items()
        for column in (columns if isinstance(columns, list) else [columns])
        if isinstance(column, str)
    ]
    return roles + [(f"covariates.{name}", each.column or name) for name, each in source.covariates.items()]


def catch_columns(source: Source) -> list[str]:
    roles = source.columns
    lists = (roles.catch, roles.species.values(), roles.swordfish, roles.tunas)
    return [name for names in lists for name in names or []]


def require_columns(table: FileTable, named: list[tuple[str, str]]) -> None:
    """Refuse all the missing columns at once."""
    problems = [f"{table.name}, for `{key}`: {why}" for key, name in named if (why := table.problem_with(name))]
    if problems:
        raise UserError("\n".join(problems))


def _without_zeros(part: pl.Series) -> pl.Series:
    return part.str.replace(r"([0-9])[.,]0+$", "${1}")


class RoleReader:
    """Reads one table. `rows` has every row, with a `reason` where it is to be set aside."""

    def __init__(self, table: FileTable, source: Source) -> None:
        self.table, self.source, self.reading = table, source, source.reading
        self.columns: dict[str, pl.Series] = {}
        self.problems: list[str] = []

    def rows(self) -> pl.DataFrame:
        require_columns(self.table, named_columns(self.source))
        for read in (self._labels, self._time, self._effort, self._position, self._measures, self._catches):
            try:
                read()
            except UserError as error:
                self.problems.append(str(error))
        if self.problems:
            raise UserError("\n".join(dict.fromkeys(self.problems)))
        columns = [self.columns[name].alias(name) for name in (*self.source.canonical_columns(), *self.source.fates)]
        return self.table.origin.with_columns(columns)

    def _set_aside(self, rows: pl.Series, reason: str) -> None:
        if rows.any():
            self.table = self.table.setting_aside(rows, reason)

    def _readable(self, numbers: pl.Series, raw: pl.Series, what: str, form: str) -> pl.Series:
        """A few unreadable values cost their rows. If most are, the column is not what it was said to be."""
        bad = numbers.is_nan().fill_null(False)
        open_rows = self.table.origin["reason"].is_null()
        self._refuse_reordered_header(bad.arg_true().head(_HEADERS_SOUGHT))
        if 2 * (bad & open_rows).sum() > (numbers.is_not_null() & open_rows).sum():
            row = (bad & open_rows).arg_max() or 0
            raise UserError(
                f"{self.table.place(row)}: {raw.name} is {str(raw[row])[:60]!r}, and most of its values are like that, "
                f"but {what} must be {form}. Check the column's name in the configuration, or mend the values."
            )
        self._set_aside(bad, f"unreadable {what}")
        return numbers.fill_nan(None)

    def _refuse_reordered_header(self, rows: pl.Series) -> None:
        """Files pasted one under another bring their headers. If one has another order, its rows would be misread."""
        if rows.is_empty():
            return
        headers = [fold(header) for header in self.table.headers]
        cells = self.table.cells.with_row_index().filter(pl.col("index").is_in(rows.implode()))
        for row, *values in cells.collect(engine="streaming").iter_rows():
            names = [fold(str(value or "")) for value in values]
            moved = [name for name, own in zip(names, headers, strict=True) if own and name != own and own in names]
            if sum(name in headers for name in moved if name) > 1:
                raise UserError(
                    f"{self.table.place(row)}: a second header has the columns in another order. "
                    "Give each part as a file of its own."
                )

    def _number(self, column: str, what: str) -> pl.Series:
        return self._readable(read_numbers(self.table, column, self.reading), self.table[column], what, "a number")

    def _joined(self, names: list[str], separator: str, tidy: Callable[[pl.Series], pl.Series]) -> pl.Series:
        if len(names) == 1:
            return self.table[names[0]]
        parts = [tidy(as_text(self.table[name])) for name in names]
        return pl.select(pl.concat_str(parts, separator=separator).alias(" + ".join(names))).to_series()

    def _labels(self) -> None:
        for role in LABELS:
            if names := getattr(self.source.columns, role):
                parts = [
                    read_labels(self.table[it], self.reading) for it in ([names] if isinstance(names, str) else names)
                ]
                self.columns[role] = pl.select(pl.concat_str(parts, separator="/")).to_series()
        for values in (self.table.at(0), *self.columns.values()):
            totals = by_distinct(values.cast(pl.String), lambda distinct: as_text(distinct).str.contains(_TOTAL))
            if totals.sum() <= max(1, len(self.table) / 4):  # If many rows say "total", that is a real level.
                self._set_aside(totals, TOTALS)

    def _time(self) -> None:
        roles = self.source.columns
        if roles.date:
            raw = self._joined(roles.date, "-", lambda part: _without_zeros(whole_numbers(part, are_codes=False)))
            dates = read_dates(raw, self.table, self.reading, "ymd" if len(roles.date) > 1 else None)
            unread = raw.cast(pl.String).set(dates.is_not_null(), None)
            written = by_distinct(unread, lambda distinct: present(distinct, self.reading)).is_not_null()
            self._readable(dates.cast(pl.Int32).cast(pl.Float64).set(written, float("nan")), raw, "date", _DATE)
            self._set_aside(dates.is_null(), "no date")
            self.columns |= {"date": dates, "year": dates.dt.year(), "month": dates.dt.month()}
        for role, form, dtype in (
            ("year", "a year of four digits", pl.Int32),
            ("month", "1 to 12, or a month's name", pl.Int8),
            ("quarter", "1 to 4 (declare other seasons as a covariate)", pl.Int8),
        ):
            if column := getattr(roles, role):
                raw = self.table[column]
                self.columns[role] = self._readable(read_period(raw, role, self.reading), raw, role, form).cast(dtype)
        if "month" in self.columns and "quarter" not in self.columns:
            self.columns["quarter"] = (self.columns["month"] + 2) // 3
        if "year" in self.columns:
            self._set_aside(self.columns["year"].is_null(), "no year")

    def _effort(self) -> None:
        if (column := self.source.columns.effort) is None:
            return
        if isinstance(column, str):
            effort = self._number(column, "effort")
        else:
            effort = pl.repeat(float(column), len(self.table), eager=True)
        if self.reading.effort_multiplier:
            effort = (effort * self.reading.effort_multiplier).round_sig_figs(13)
        self._set_aside(effort < 0, "negative effort")
        self._set_aside(effort.fill_null(0) == 0, "no effort")
        self.columns["effort"] = effort

    def _position(self) -> None:
        south_north, _, west_east = (self.reading.cell_corner or "").partition("_")
        for axis, side, most in (("lon", west_east, 360), ("lat", south_north, 90)):
            if not (names := getattr(self.source.columns, axis)):
                continue
            raw = self._joined(names, " ", _without_zeros)
            form = f"degrees {'east or west' if axis == 'lon' else 'north or south'}"
            degrees = self._readable(read_degrees(raw, axis, self.reading), raw, "position", form)
            centre = degrees + _TO_CENTRE.get(side, 0) * self.reading.cell_size / 2
            self._set_aside(degrees.is_null(), "no position")
            self._set_aside(~(degrees if axis == "lon" else centre).is_between(-most, most), "position off the globe")
            self.columns[axis] = pl.select(wrap(pl.lit(centre))).to_series()

    def _measures(self) -> None:
        roles = self.source.columns
        for role, column in (("hbf", roles.hbf), ("lightsticks", roles.lightsticks)):
            if column is None:
                continue
            numbers, raw = read_numbers(self.table, column, self.reading), self.table[column]
            if role == "lightsticks" and numbers.is_nan().any():
                answers = as_text(raw).str.to_lowercase().replace_strict(_YES_NO, default=float("nan"))
                numbers = numbers.zip_with(~numbers.is_nan().fill_null(False), answers)
            if role == "lightsticks" and set(numbers.drop_nulls().unique()) in ({-1}, {-1, 0}):
                tell(Kind.MINUS_ONE_AS_YES, file=self.table.name, column=column)
                numbers = numbers.abs()
            self.columns[role] = self._readable(numbers, raw, role, "a number")
            self._set_aside(self.columns[role] < 0, f"negative {role}")
        for name, covariate in self.source.covariates.items():
            column = covariate.column or name
            raw = self.table[column]
            if covariate.type == "number" or (covariate.type == "auto" and looks_numeric(raw, self.reading)):
                self.columns[name] = self._number(column, name)
            else:
                labels = self.columns[name] = read_labels(raw, self.reading)
                if covariate.type == "auto" and labels.str.contains(r"^\W*[0-9]").all():
                    tell(Kind.READ_AS_FACTOR, name=name)

    def _catches(self) -> None:
        roles = self.source.columns
        sums = {"catch": roles.catch, "swordfish": roles.swordfish, "tunas": roles.tunas}
        sums |= {name: [column] for name, column in (roles.species | self.source.fates).items()}
        read = {column: self._catch(column) for column in dict.fromkeys(catch_columns(self.source))}
        for role, names in sums.items():
            if names:
                self.columns[role] = sum((read[name] for name in names[1:]), read[names[0]])
        if (catch := self.columns.get("catch")) is None:
            return
        self._set_aside(catch.is_null(), "no catch recorded")
        if self.reading.round_catch and (count := (catch % 1 != 0).sum()):
            tell(Kind.CATCH_ROUNDED, file=self.table.name, count=count)
            self.columns["catch"] = catch.round(mode="half_away_from_zero")

    def _catch(self, column: str) -> pl.Series:
        catch = self._number(column, "catch")
        self._set_aside(catch < 0, "negative catch")
        absent = catch.is_null() & self.table.origin["reason"].is_null()
        if not absent.any() or self.reading.blank_catch == "missing":
            return catch
        text = as_text(self.table[column].filter(absent)).fill_null("")
        # A code such as -999 says "not known", whatever a blank says.
        coded = text.cast(pl.Float64, strict=False).is_not_nan().fill_null(False)
        coded |= text.str.to_lowercase().is_in([*UNKNOWN, *map(str.lower, self.reading.missing)])
        unknown = absent.arg_true().filter(~coded)
        if self.reading.blank_catch == "zero":
            if unknown.len():
                tell(Kind.BLANKS_AS_ZERO, file=self.table.name, count=unknown.len(), column=column)
            return catch.scatter(unknown, 0.0)
        # NA beside written zeros means "not known". A blank, a dash, or NA where no zero is written may mean none.
        blank = absent.arg_true().filter(text.is_in(["", "-", "–", "—", "--", "."]))
        doubtful = blank if (catch == 0).any() else unknown
        if doubtful.len():
            self.problems.append(
                f"{self.table.place(doubtful[0])}: {column} is blank ({doubtful.len():,} of {len(catch):,} rows), "
                "which may mean that none was caught or that the catch was not recorded. "
                "Set `reading.blank_catch` to zero or missing."
            )
        return catch
