"""`cpueflow check`: every problem in a configuration and its data at once, with nothing fitted."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cpueflow.config.reading import Source
from cpueflow.config.root import Fleet
from cpueflow.core import findings, limits, seeds
from cpueflow.core.errors import listing
from cpueflow.core.findings import Consequence, Kind, tell
from cpueflow.data.catch_units import is_counted
from cpueflow.data.geography.hemispheres import require_hemispheres
from cpueflow.data.observers.fishery import both_sources, screen_observers
from cpueflow.data.observers.thinning import allow_for_reporting
from cpueflow.data.prepare import checks
from cpueflow.data.prepare.accounts import KEPT, tally
from cpueflow.data.prepare.collinearity import check_collinearity
from cpueflow.data.prepare.environment import with_environment
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.prepare.overlap import check_overlap
from cpueflow.data.prepare.pooling import pool
from cpueflow.data.prepare.rows import Prepared, prepare, required
from cpueflow.data.prepare.steps_and_regions import divided
from cpueflow.data.prepare.vessels import allow_for_vessels
from cpueflow.data.read.file_patterns import find_files, found_by
from cpueflow.data.read.formats import read_frame
from cpueflow.data.read.ingest import Records, ingest, merge
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import screen
from cpueflow.data.sizes.samples import Fishing, read_samples
from cpueflow.diagnostics.verdict import known_biases
from cpueflow.index.places import Places
from cpueflow.report.wording import counted, on_one_line
from cpueflow.selection.fit_findings import check_model
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.stages import rehearse
from cpueflow.specify.blind_spots import limits_of
from cpueflow.specify.candidates import columns_used, optional_columns
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import ModelChange, suit_to_rows
from cpueflow.workflow.project import noting, read
from cpueflow.workflow.steps.domain import domain_of

_STYLES = {"error": "bold red", "warning": "yellow", "note": "dim"}


def check(path: Path) -> int:
    """Print what is found. The exit status is 1 if a run would stop, and 0 if there are only warnings."""
    console = Console(soft_wrap=True, highlight=False)
    console.width = max(console.width, 120)
    project, problems = read(path)
    errors, warnings = len(problems), 0
    doubtful: list[str] = []
    for problem in problems:
        _tell(console, "error", problem)
    for name, fleet in project.configuration.fleets.items():
        console.print(Text(f"\n{name} ({fleet.recipe})", "bold"))
        fleet_check = FleetCheck(name, fleet, project.base, project.configuration.seed)
        with findings.collecting() as found:
            for sentence in [] if problems else project.stacks[name].unheeded():
                tell(Kind.UNHEEDED_SETTING, sentence=sentence)
            for limit in [] if problems else limits_of(fleet):
                tell(Kind.NOT_ALLOWED_FOR, **limit)
            summary = fleet_check.run()
        found += list(known_biases(found)) if fleet.awaits_variant else []
        found = [finding.accepting(fleet.assessment.accept) for finding in found]
        for finding in (grave := [it for it in found if it.consequence >= Consequence.FLAG]):
            _tell(console, finding.level, finding.in_full)
        if grave:
            doubtful.append(name)
        if summary is not None:
            console.print(_table(summary), soft_wrap=False)
        if fleet_check.models:
            changes = project.stacks[name].specified()[1] + fleet_check.changes
            console.print(Text("\n".join(_about_models(fleet, fleet_check.models, changes))))
        for finding in sorted((it for it in found if it not in grave), key=lambda it: it.level):
            _tell(console, finding.level, finding.in_full)
        for problem in dict.fromkeys(fleet_check.problems):
            _tell(console, "error", problem)
        errors += len(set(fleet_check.problems))
        warnings += sum(finding.level == "warning" for finding in found)
    ready = f"It will run, but the trend of {listing(doubtful)} is in doubt." if doubtful else "Ready to run."
    verdict = "Mend the errors, then check again." if errors else ready
    console.print(f"\n{counted(errors, 'error')}, {counted(warnings, 'warning')}. {verdict}")
    return int(errors > 0)


class FleetCheck:
    """Takes a fleet as far as its prepared rows, mesh and grid, and goes on past every mistake that it can."""

    def __init__(self, name: str, fleet: Fleet, base: Path, seed: int) -> None:
        self.name, self.fleet, self.base, self.seed = name, fleet, base, seed
        self.problems: list[str] = []
        self.has_files = False
        self.files: dict[str, Path] = {}
        self.models: list[ModelSpec] = []
        self.changes: list[ModelChange] = []

    def run(self) -> pl.DataFrame | None:
        """The summary by year, if the rows could be read."""
        fleet = self.fleet
        for name in filter(None, (*fleet.domain_files, fleet.earlier_indices)):
            with noting(self.problems):
                found = find_files([name], self.base)
                self.files |= found if name in fleet.environment_files else {name: next(iter(found.values()))}
                if name not in (fleet.regions_file, *fleet.environment_files):
                    read_frame(self.files[name], name)
        source, observer = fleet.observer_source, None
        if source:
            observer = self.read(source) if source.data else self.simulated(source)
        parts = [self.simulated(fleet)] if fleet.simulate else list(map(self.read, fleet.contributions))
        self.has_files = all(found_by(name, self.files) for name in fleet.domain_files)
        if source and fleet.observer_use != "threshold":
            return self.beside_observers(parts[0], observer) if parts[0] and observer and self.has_files else None
        pooled, start = None, fleet.index.year_start
        if all(parts):
            with noting(self.problems):
                pooled = pool(list(filter(None, parts)), fleet.sources, start, bool(fleet.columns.fleet))
        if pooled is None:
            return None
        records, kept = pooled.read, pooled.read.rows.filter(pooled.passed)
        with noting(self.problems):
            if self.has_files or not fleet.environment:
                kept = with_environment(kept, fleet.environment, self.files, start)
                with noting(self.problems):
                    kept = screen(kept, fleet, fleet.filters, lost_in_reading(records, fleet)).rows
                if observer or not source:
                    seen = screen_observers(observer, fleet, fleet.filters, self.files).rows if observer else None
                    kept = apply_filters(kept, fleet.filters, seen, start).rows
        return self.summary(records, kept)

    def beside_observers(self, logbooks: Records, observers: Records) -> pl.DataFrame | None:
        fleet = self.fleet
        with noting(self.problems):
            both = both_sources(logbooks, observers, fleet, fleet.filters, self.files)
            kept = apply_filters(both.screened.rows, fleet.filters, None, fleet.index.year_start).rows
            return self.summary(both.read, kept)
        return None

    def summary(self, records: Records, kept: pl.DataFrame) -> pl.DataFrame:
        """The rows that passed the filters are prepared, and the model is tried on them."""
        fleet = self.fleet
        checks.check_sets(kept)
        counts = tally(kept, KEPT)
        if not self.has_files and (fleet.index.by or fleet.environment):
            return checks.year_summary(records.rows, records.rejected, kept, counts)
        needs = required(columns_used(fleet), optional_columns(fleet), kept)
        divide = partial(divided, fleet=fleet, grid=fleet.grid_of_regions, files=self.files)
        with noting(self.problems):
            allow = allow_for_reporting if fleet.observer_use == "joint" else allow_for_vessels
            prepared = prepare(kept.drop("file", "line"), fleet, self.seed, needs, None, divide, allow=allow)
            if fleet.is_joint:
                check_overlap(prepared.rows)
            self.check_sizes(records.rows.drop("file", "line"), kept, prepared.rows)
            kept, counts = prepared.rows, prepared.removed.filter(filter=KEPT)
            self.check_terms(prepared)
        return checks.year_summary(records.rows, records.rejected, kept, counts)

    def read(self, source: Source) -> Records | None:
        before = len(self.problems)
        files = self.find(source.data)
        catch_files = self.find(source.catch_table.data if source.catch_table else None)
        if len(self.problems) > before and (source.layout or source.catch_table):
            return None
        parts = []
        for group in source.file_groups(list(files)):
            with noting(self.problems):
                parts.append(ingest(source, {name: files[name] for name in group}, catch_files))
        with noting(self.problems):
            if parts:
                require_hemispheres((records := merge(parts, source)).rows, source)
                return records
        return None

    def find(self, patterns: list[str] | None) -> dict[str, Path]:
        found = []
        for pattern in patterns or []:
            with noting(self.problems):
                find_files([pattern], self.base)
                found.append(pattern)
        return find_files(found, self.base)

    def simulated(self, source: Source) -> Records:
        from cpueflow.data.simulate import simulate

        assert self.fleet.simulate is not None
        simulated = simulate(self.fleet.simulate, seeds.stream(self.seed, self.name, "simulate"))
        sets = simulated.sets if source is self.fleet else simulated.observed
        with TemporaryDirectory() as folder:
            sets.write_csv(path := Path(folder) / "sets.csv")
            return merge([ingest(source, {path.name: path})], source)

    def check_sizes(self, read: pl.DataFrame, sets: pl.DataFrame, rows: pl.DataFrame) -> None:
        if not (sizes := self.fleet.sizes):
            return
        files, key_files = self.find(sizes.data), self.find(sizes.key.data if sizes.key else None)
        fishing = Fishing(read, sets if self.fleet.trips else rows, rows, is_counted(sets["catch"], self.fleet))
        if files and (key_files or not sizes.key):
            with noting(self.problems):
                read_samples(sizes, files, key_files, fishing, self.fleet.index)

    def check_terms(self, prepared: Prepared) -> None:
        fleet, rows = self.fleet, prepared.rows
        used = columns_used(fleet)
        mesh = None
        if fleet.needs_domain and self.has_files:
            with noting(self.problems):
                mesh = (domain := domain_of(rows, prepared.projection, fleet, self.files)).mesh
                Places.of(domain.grid, rows, fleet.index, set(used) & set(rows.columns)).require_times(rows)
        for family in fleet.families:
            model, changes = suit_to_rows(ModelSpec.of(fleet.model).but(family=family), rows)
            self.models.append(model)
            self.changes += changes
        fixed = {name for model in self.models for part in model.parts for term in part.fixed for name in term.columns}
        checks.check_confounding(rows)
        check_model(self.models[0], rows, fleet.families)
        check_collinearity(rows.select(name for name in rows.columns if name in (*used, "year")), {})
        for name in sorted(fixed & set(rows.select(pl.col(pl.String)).columns)):
            remedy = f"Make it a random intercept, (1|{name}), or merge its levels."
            limits.require(rows[name].n_unique(), limits.FIXED_LEVELS, "levels in a factor", name, remedy)
        if mesh or not fleet.needs_domain:
            rehearse(Fitter(rows, mesh), fleet)


def _about_models(fleet: Fleet, models: list[ModelSpec], changes: list[ModelChange]) -> Iterator[str]:
    is_final = fleet.selection.strategy in ("none", "candidates") and all(it == fleet.model for it in fleet.models)
    title = "The model" if is_final else "The full model, from which the terms are selected"
    yield f"{title}, in each family that is compared:" if len(models) > 1 else f"{title}:"
    for line in dict.fromkeys(map(on_one_line, models)):
        yield f"  {listing(model.family for model in models if on_one_line(model) == line)}: {line}"
    if reasons := {f"{change.rule.__name__} {change}": change.rule.__doc__ for change in changes if str(change)}:
        yield "The rules that changed it:"
        yield from (f"  {what}.\n    {why}" for what, why in reasons.items())


def _tell(console: Console, level: str, message: str) -> None:
    console.print(Text.assemble((f"{level}: ", _STYLES[level]), message))


def _table(summary: pl.DataFrame) -> Table:
    table = Table(box=None, pad_edge=False)
    for name in summary.columns:
        table.add_column(name, justify="right", overflow="fold")
    for year, *values in summary.rows():
        cells = ("" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values)
        table.add_row(str(year or "none"), *cells)
    return table
