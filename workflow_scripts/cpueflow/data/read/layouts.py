"""The tuna commissions' public files, as published.

Each layout rewrites its files as tables with the columns year, month, quarter, lon, lat, hooks and flag beside their
own, and with each species' catch in numbers under its three-letter code.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cpueflow.config.reading import Source
from cpueflow.data.read import commissions
from cpueflow.data.read.roles import require_columns
from cpueflow.data.read.table import FileTable


@dataclass(frozen=True)
class CommissionLayout:
    rewrite: Callable[[list[FileTable], Source], list[FileTable]]
    signatures: list[list[str]]
    """The headers by which each of its kinds of file is known."""
    reading: dict[str, Any] = field(default_factory=dict)


def _each(rewrite: Callable[[FileTable, Source], FileTable]) -> Callable[[list[FileTable], Source], list[FileTable]]:
    return lambda tables, source: [rewrite(table, source) for table in tables]


LAYOUTS = {
    "iattc": CommissionLayout(commissions.iattc, [[*commissions.IATTC_STRATUM, "Hooks"]]),
    "wcpfc": CommissionLayout(
        _each(commissions.wcpfc),
        [["YY", "LAT5", "LON5", "HHOOKS"], ["YY", "lat_short", "lon_short", "HHOOKS"]],
        {"cell_corner": "south_west", "effort_multiplier": 100},
    ),
    "ccsbt": CommissionLayout(
        _each(commissions.ccsbt),
        [["YEAR", "MONTH", "LATITUDE", "LONGITUDE", *commissions.CCSBT_NAMES.values()]],
        {"cell_corner": "north_west", "blank_catch": "zero"},
    ),
    "iccat": CommissionLayout(
        _each(commissions.iccat),
        [["YearC", "TimePeriodID", "SquareTypeCode", "QuadID", "Lat", "Lon", "Eff1", "Eff1Type", "CatchUnit"]],
    ),
    "iotc": CommissionLayout(
        commissions.iotc,
        [
            ["Fleet", "Year", "MonthStart", "MonthEnd", "Grid", "Effort", "EffortUnits"],
            [*commissions.IOTC_STRATUM, "EFFORT", "EFFORT_UNIT_CODE"],
            [*commissions.IOTC_STRATUM, "SPECIES_CODE", "CATCH", "CATCH_UNIT_CODE"],
        ],
        {"blank_catch": "zero"},
    ),
}


def with_defaults(source: Source) -> Source:
    """The settings with the layout's own way of reading, wherever the user gave none."""
    if source.layout is None:
        return source
    defaults = {key: to for key, to in LAYOUTS[source.layout].reading.items() if getattr(source.reading, key) is None}
    return source.model_copy(update={"reading": source.reading.model_copy(update=defaults)})


def headers(layout: str) -> list[str]:
    return [header for signature in LAYOUTS[layout].signatures for header in signature]


def recognise(table: FileTable) -> str | None:
    return next((name for name, layout in LAYOUTS.items() for own in layout.signatures if table.has(*own)), None)


def rewrite(tables: list[FileTable], source: Source) -> list[FileTable]:
    layout = LAYOUTS[source.layout or ""]
    for table in tables:
        nearest = max(layout.signatures, key=lambda signature: sum(map(table.has, signature)) / len(signature))
        require_columns(table, [(f"layout: {source.layout}", header) for header in nearest])
    return layout.rewrite(tables, source)
