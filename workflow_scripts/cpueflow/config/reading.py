"""Where a fleet's records are, and how to read them."""

import codecs
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cpueflow.config.base import Section


def listed(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(each).lower() if isinstance(each, bool) else each for each in values]


def _keyword(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.lower().replace("center", "centre").replace("-", "_").replace(" ", "_")


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, UnicodeError):
        raise ValueError("this is no text encoding; try utf-8, utf-16, cp1252, shift_jis or big5") from None
    return codecs.lookup(name).name


_Encoding = Annotated[str, AfterValidator(_encoding)]
_Delimiter = Annotated[
    str, Field(pattern=r"^[\t -~]$"), BeforeValidator(lambda it: "\t" if it in ("tab", "\\t") else it)
]
Names = Annotated[list[str], BeforeValidator(listed), Field(min_length=1)]
"""One name or a list of them; always a list once read."""

Layout = Literal["iattc", "wcpfc", "ccsbt", "iccat", "iotc"]


class Columns(Section):
    """For each role, the column's name in the files. Case, spaces and punctuation need not match."""

    catch: Names | None = Field(None, description="The catch in numbers or weight. A list is summed.")
    effort: str | Annotated[float, Field(gt=0)] | None = Field(
        None, description="Hooks, or another measure of effort. A number gives every row that effort."
    )
    date: Names | None = Field(
        None, description="The date, or a list of year, month and day. It gives the year, month and quarter."
    )
    year: str | None = Field(None, description="The year. Beside a date, it is the year that the index uses.")
    month: str | None = Field(None, description="The month, as 1 to 12 or by name. It gives the quarter.")
    quarter: str | None = Field(None, description="The quarter or season, as 1 to 4 or Q1 to Q4.")
    lon: Names | None = Field(
        None, description="Longitude: signed, 0 to 360 or with E and W; or a list of degrees, minutes and hemisphere."
    )
    lat: Names | None = Field(None, description="Latitude, in the same forms as longitude.")
    vessel: str | None = Field(None, description="The vessel, or the flag in aggregated data.")
    fleet: str | None = Field(None, description="The flag or fleet of a row in a joint analysis.")
    trip: str | None = Field(None, description="The trip.")
    set: Names | None = Field(None, description="The set, by which sizes are joined: a column, or a list of them.")
    hbf: str | None = Field(None, description="Hooks between floats.")
    targets: dict[str, str] | Names | None = Field(
        None, description="The catches of the target species, for clustering: a list, or `species: column`."
    )
    vessel_class: str | None = Field(None, description="The vessel's size class.")
    target_group: str | None = Field(None, description="The target species or group, where it was recorded.")
    area: str | None = Field(None, description="The fishing area.")
    gear: str | None = Field(None, description="The gear type.")
    lightsticks: str | None = Field(None, description="The number of light sticks; yes and no are read as 1 and 0.")
    experiment: str | None = Field(None, description="Whether the set was part of an experiment, or of which.")
    swordfish: Names | None = Field(None, description="The catch of swordfish. A list is summed.")
    tunas: Names | None = Field(None, description="The catch of tunas. A list is summed.")

    @property
    def species(self) -> dict[str, str]:
        """The files' column of each target species, by its name in the rows."""
        columns = self.targets if isinstance(self.targets, dict) else {name: name for name in self.targets or []}
        return {f"species_{name}": column for name, column in columns.items()}


class Covariate(Section):
    """Any other column that a formula or a filter uses."""

    column: str | None = Field(None, description="The column's name in the files. By default, the covariate's name.")
    type: Literal["auto", "number", "factor"] = Field(
        "auto", description="With `auto`, a column is a number if most of its values are, and none is a code like 007."
    )


class CatchTable(Section):
    """A long table with one row for each set and species. The catch roles then name species, not columns."""

    data: Names | None = Field(None, description="Its files. Leave this out if the fleet's `data` is the long table.")
    key: Names = Field(description="The columns that identify a set in the fleet's `data`.")
    catch_key: Names | None = Field(None, description="The same columns in the catch table, if their names differ.")
    species: str = Field(description="The column that names the species.")
    amount: str = Field(description="The column that holds the catch.")


class Reading(Section):
    """What settles a file that is ambiguous. Each is worked out from the file unless it is set."""

    sheet: Names | None = Field(None, description="The workbook's sheet or sheets, by name or by number from 1.")
    member: str | None = Field(None, description="The files to read inside a zip archive: a name or a glob.")
    encoding: _Encoding | None = Field(None, description="The text encoding, such as utf-8, cp1252, shift_jis or big5.")
    delimiter: _Delimiter | None = Field(None, description='The character between cells, such as ";".')
    header_row: int | None = Field(None, ge=1, le=10_000, description="The line that holds the column names, from 1.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. The other one marks thousands.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="The order in a date like 03/04/20.")
    date_origin: Literal["excel", "excel_1904", "sas", "r"] | None = Field(
        None, description="The program whose count of days (or of seconds) the dates are, as in 21633."
    )
    missing: Annotated[list[str], BeforeValidator(listed)] = Field(
        [], description="More spellings of a missing value, such as 99."
    )
    blank_catch: Literal["zero", "missing"] | None = Field(
        None, description="Whether a blank catch means that none was caught, or that the row is to be set aside."
    )
    exact_vessels: bool = Field(
        False, description="Keep apart vessels whose names differ only in case, spaces, punctuation or leading zeros."
    )
    round_catch: bool = Field(False, description="Round the catch to whole fish, for raised or estimated numbers.")
    effort_multiplier: float | None = Field(
        None, gt=0, description="What turns the effort into hooks: 1000 if it is in thousands."
    )
    unsigned_longitude: Literal["east", "west"] | None = Field(
        None, description="The hemisphere of a longitude that has no minus sign and no letter. Usually it is east."
    )
    unsigned_latitude: Literal["north", "south"] | None = Field(
        None, description="The hemisphere of a latitude that has no minus sign and no letter. Usually it is north."
    )
    cell_corner: Literal["centre", "south_west", "north_west", "south_east", "north_east"] | None = Field(
        None, description="Where in its cell a position lies. Positions are moved to the centre."
    )
    cell_size: float = Field(5, gt=0, le=30, description="The side of a cell in degrees, for `cell_corner`.")
    duplicates: Literal["keep", "drop"] = Field(
        "keep", description="What to do with a row that repeats an earlier one in every column. Both report it."
    )

    _keywords = field_validator(
        *("date_order", "date_origin", "blank_catch", "unsigned_longitude", "unsigned_latitude", "cell_corner"),
        "duplicates",
        mode="before",
    )(_keyword)


LABELS = ("vessel", "fleet", "trip", "set", "vessel_class", "target_group", "area", "gear", "experiment")
"""The roles whose values are names, so that vessel 007 stays 007."""

# Stored configurations may have a covariate called fleet or set, so those names stay free unless the role is mapped.
_FREE = ("fleet", "set")
_RESERVED = {*Columns.model_fields, "file", "line", "reason", "fingerprint", "x_km", "y_km"} - {*_FREE}


def _free(name: str) -> str:
    # polars takes ^...$ for a pattern and * for every column.
    if name in _RESERVED or name.startswith(("species_", "^", "_")) or name in ("", "*"):
        raise ValueError(f"{name!r} cannot be a covariate's name; give it another, as in `other_name: {name}`")
    return name


FreeName = Annotated[str, AfterValidator(_free)]


# Every layout is rewritten to have these columns beside its own.
_STRATUM = {"effort": "hooks", "year": "year", "quarter": "quarter", "lon": "lon", "lat": "lat", "vessel": "flag"}
_LAYOUT_COLUMNS: dict[str, dict[str, str]] = {
    "iattc": {**_STRATUM, "month": "month"},
    "wcpfc": _STRATUM,
    "ccsbt": {**_STRATUM, "month": "month", "catch": "SBT", "area": "area"},
    "iccat": {**_STRATUM, "month": "month"},
    "iotc": {**_STRATUM, "month": "month"},
}


class Source(Section):
    """A set of files with the meaning of their columns."""

    data: Names | None = Field(None, description="A path, a glob or a list, relative to the configuration file.")
    layout: Layout | None = Field(None, description="The commission whose public files these are, as published.")
    columns: Columns = Field(Columns(), description="For each role, the column's name in the files.")
    covariates: dict[FreeName, Covariate] = Field(
        {}, description="Other columns to keep: a list of names, or `name: column`, or `name: {column, type}`."
    )
    catch_table: CatchTable | None = Field(None, description="A long table of catches, joined and filled with zeros.")
    reading: Reading = Field(Reading(), description="What settles a file that is ambiguous.")

    @field_validator("covariates", mode="before")
    @classmethod
    def _spell_out(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {str(name): {} for name in listed(value) if name is not None}
        return {name: {"column": to} if isinstance(to, str | int) else to or {} for name, to in value.items()}

    @field_validator("covariates")
    @classmethod
    def _roles_are_free(cls, covariates: dict[str, Covariate], info: ValidationInfo) -> dict[str, Covariate]:
        for name in _FREE:
            if name in covariates and getattr(info.data.get("columns"), name, None):
                raise ValueError(f"{name} is mapped as a role already; take it off the covariates")
        return covariates

    @model_validator(mode="before")
    @classmethod
    def _add_layout_columns(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not isinstance(values.get("layout"), str):
            return values
        layout, given = _keyword(values["layout"]), values.get("columns") or {}
        if isinstance(given, Columns):
            given = given.model_dump(exclude_unset=True)
        if not isinstance(given, dict):
            return values
        own = _LAYOUT_COLUMNS.get(layout, {})
        if given.get("fleet") == own.get("vessel"):  # The flag stands in for the vessel only for want of this role.
            own = {role: column for role, column in own.items() if role != "vessel"}
        return {**values, "layout": layout, "columns": {**own, **given}}

    @property
    def fates(self) -> dict[str, str]:
        """The columns of the catch that are also kept apart, by their names in the rows."""
        return {}

    def as_found(self, has: Callable[[str], bool]) -> "Source":
        """For a file that `has` only some columns."""
        return self

    def file_groups(self, names: list[str]) -> list[list[str]]:
        """The files that are read together. Most are read alone, so that a new file costs only its own reading."""
        joined = self.catch_table is not None or self.layout in ("iattc", "iotc")
        return [names] if joined else [[name] for name in names]

    @property
    def headers(self) -> dict[str, list[str]]:
        """For each column of the rows, those of the files that it is read from, with their case folded."""
        roles = {role: own for role, own in self.columns if role != "targets" and isinstance(own, str | list)}
        written = roles | self.columns.species | {name: each.column or name for name, each in self.covariates.items()}
        return {name: [header.casefold() for header in listed(own)] for name, own in written.items()}

    def canonical_columns(self) -> list[str]:
        """The columns that the rows have once read, known without opening a file."""
        roles = {role for role, column in self.columns if column is not None} - {"targets"}
        if "date" in roles:
            roles |= {"year", "month"}
        if "month" in roles:
            roles.add("quarter")
        return [*(role for role in Columns.model_fields if role in roles), *self.columns.species, *self.covariates]


class Environment(Section):
    """A covariate that is joined to the sets and to the grid by place and time."""

    file: str = Field(
        description="A NetCDF file, or a table with `lon`, `lat` and a date or any of year, quarter and month. "
        "A pattern such as `sst/*.nc` gives several."
    )
    variable: str | None = Field(None, description="Its variable or column. By default, the covariate's name.")
    at: dict[str, float] = Field({}, description="NetCDF: where to read any other dimension, such as `depth: 100`.")
    celsius: bool = Field(False, description="Turn a temperature in kelvin into degrees Celsius.")
    every_year: bool = Field(
        False, description="Let the months serve every year, as in a climatology that does not say that it is one."
    )
    dated_at: Literal["start", "end"] | None = Field(
        None, description="NetCDF with no time bounds: whether 1 July is the date of July's mean or of June's."
    )

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value
