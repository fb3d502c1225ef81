"""Everything that one fleet's jobs left, as the sections of its chapter ask for it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.confidentiality.rule import Rule
from cpueflow.config.preparing import ERA
from cpueflow.config.root import Fleet
from cpueflow.core.findings import Consequence, Kind
from cpueflow.core.folders import RESULTS, read_stored
from cpueflow.core.kinds import CHECKS, FLAGS, VERDICT, VERDICTS
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.specify.model_spec import ModelSpec

_PERIOD = "period_"
_OF_FLAGS = re.compile(r"(flag|fleet|country|nation)[ _.]?(code|id|name|state)?", re.IGNORECASE)


@dataclass(frozen=True)
class FleetRun:
    name: str
    settings: Fleet
    seed: int
    inputs: dict[str, Any]
    """The folders of its jobs, by step. A step that did not run, or failed, is absent."""
    item: dict[str, Any] = field(default_factory=dict)
    """`runs` are the runs beside the main one, `files` the data's digests, and `censor` the censor's arguments."""
    files: dict[str, Path] = field(default_factory=dict)

    def table(self, step: str, name: str) -> pl.DataFrame | None:
        path = self.inputs[step] / f"{name}.parquet" if step in self.inputs else None
        return pl.read_parquet(path, glob=False).fill_nan(None) if path and path.is_file() else None

    def tables(self, step: str) -> dict[str, pl.DataFrame]:
        paths = sorted(self.inputs[step].glob("*.parquet")) if step in self.inputs else []
        return {path.stem: pl.read_parquet(path, glob=False).fill_nan(None) for path in paths}

    def record(self, step: str, name: str) -> dict[str, Any]:
        return read_stored(self.inputs[step] / f"{name}.json") if step in self.inputs else {}

    def result(self, name: str, step: str = "collect") -> pl.DataFrame:
        return read_result(self.inputs[step] / RESULTS / f"{name}.csv")

    def periods(self) -> Iterator[tuple[str, "FleetRun"]]:
        """Each period as a run of its own."""
        steps = {
            step.removeprefix(_PERIOD): folders for step, folders in self.inputs.items() if step.startswith(_PERIOD)
        }
        for name in steps.get("select", {}):
            inputs = {step: folders[name] for step, folders in steps.items() if name in folders}
            yield name, replace(self, inputs=inputs)

    # The records

    @cached_property
    def sets(self) -> pl.DataFrame:
        """The rows that passed the filters."""
        return pl.read_parquet(self.inputs["filter"] / "sets.parquet", glob=False)

    @cached_property
    def rows(self) -> pl.DataFrame:
        """The rows that the models were fitted to."""
        return pl.read_parquet(self.inputs["prepare"] / "rows.parquet", glob=False)

    @property
    def kept(self) -> pl.DataFrame:
        """The sets behind the models' rows. Some are removed only as the rows are prepared."""
        return self.sets if self.settings.trips else self.rows

    @cached_property
    def filters(self) -> pl.DataFrame:
        steps = (self.table(step, "removed") for step in ("filter", "prepare"))
        return pl.concat(table for table in steps if table is not None)

    @cached_property
    def rule(self) -> Rule:
        return Rule.of(self.rows, self.settings.confidential)

    @cached_property
    def censor(self) -> Censor:
        return Censor(**self.item.get("censor", {"confidential": self.settings.confidential}))

    @property
    def omission(self) -> str:
        """For the caption of a figure whose totals fall short by what is withheld."""
        return " Whatever rests on fewer than three vessels is left out." if self.rule.applies else ""

    @property
    def unit(self) -> str:
        return "trips" if self.settings.trips else "records"

    @property
    def vessels_are_flags(self) -> bool:
        """In totals, such as a commission's, the flag stands in the vessel's role."""
        names = [each.columns.vessel for each in self.settings.contributions]
        return all(name and _OF_FLAGS.fullmatch(name) for name in names)

    @property
    def effort_unit(self) -> str:
        column = str(self.settings.contributions[0].columns.effort).casefold()
        is_hooks = "hook" in column and np.median(self.sets["effort"].to_numpy()) >= 20
        return "1,000 hooks" if is_hooks else "1,000 units of effort"

    @property
    def has_positions(self) -> bool:
        return "lon" in self.rows and "lat" in self.rows

    @cached_property
    def cell_size(self) -> float:
        stated = self.record("domain", "domain").get("cell_size") or self.settings.grid.cell_size
        return stated or default_cell_size(self.rows)

    def in_cells(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows that have a position, with it moved to the centre of its cell."""
        table = table.drop_nulls(["lon", "lat"])
        lon, lat = cell_centres(table, self.cell_size)
        return table.with_columns(lon=lon, lat=lat)

    # The model and its indices

    @cached_property
    def selected(self) -> dict[str, Any]:
        return self.record("select", "selected")

    @cached_property
    def selection(self) -> pl.DataFrame:
        return self.result("selection", "select")

    @cached_property
    def notices(self) -> pl.DataFrame:
        """The lines of notices.csv, and the item's further `notices`, that concern the paper's readers."""
        parts = [self.result("notices"), self.item.get("notices", pl.DataFrame())]
        return pl.concat(parts, how="diagonal_relaxed").unique(maintain_order=True).drop_nulls("statement")

    def statements(self, *consequences: Consequence) -> list[str]:
        """The statements of the findings with these consequences, except what the verdict and the flags have said."""
        chosen = pl.col("consequence").is_in([it.name.lower() for it in consequences])
        is_said = (pl.col("topic") == VERDICT) | (pl.col("topic").is_in([FLAGS, CHECKS]) & pl.col("run").is_null())
        return self.notices.filter(chosen, ~is_said)["statement"].unique(maintain_order=True).to_list()

    @property
    def caveats(self) -> list[str]:
        """The gravest first. The summary only counts them."""
        levels = (Consequence.FLAG, Consequence.CAUTION, Consequence.WARNING)
        return [statement for level in levels for statement in self.statements(level)]

    def messages(self, kind: Kind) -> list[str]:
        """The statements of the main run's findings of one kind."""
        return self.notices.filter(pl.col("run").is_null(), kind=kind.label)["statement"].to_list()

    @cached_property
    def verdicts(self) -> pl.DataFrame:
        """The main run's verdict, and then each period's."""
        return self.notices.filter(pl.col("kind").is_in([kind.label for kind in VERDICTS]))

    @cached_property
    def model(self) -> ModelSpec:
        return ModelSpec.of(self.selected["model"])

    @cached_property
    def covariates(self) -> list[str]:
        """The columns worth plotting: those of the selected model and the common covariates, if they vary."""
        used = [column for terms in self.model.formulas for column in terms.columns if column != "catch"]
        columns = dict.fromkeys(["year", "quarter", *used, "cluster", "hbf", "vessel"])
        columns.pop(ERA, None)  # Its panel would repeat that of the vessels.
        return [column for column in columns if column in self.rows and self.rows[column].n_unique() > 1]

    @cached_property
    def index(self) -> pl.DataFrame:
        return self.result("index")

    def series(self, kind: str) -> dict[str, pl.DataFrame]:
        return series_of_kind(self.result("series"), kind)

    def indices(self, kind: str, by: str = "name") -> dict[Any, pl.DataFrame]:
        """The indices of the runs of one kind that succeeded."""
        folders = self.inputs.get("runs", {})
        runs = (run for run in self.item.get("runs", []) if run["kind"] == kind and run["name"] in folders)
        return {run[by]: read_result(folders[run["name"]] / RESULTS / "index.csv") for run in runs}
