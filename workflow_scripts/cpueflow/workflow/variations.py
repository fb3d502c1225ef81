"""The runs beside a fleet's main one. Each is the fleet with some overrides, and shares every job that it can."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.layers import merge
from cpueflow.config.reading import Source
from cpueflow.core.errors import UserError, suggest
from cpueflow.selection import formulas
from cpueflow.workflow.project import KEEP_MODEL, Stack, load
from cpueflow.workflow.run import Run

# These runs are compared by their point estimates, so they do without a bootstrap.
QUICK = {"intervals": {"method": "delta"}}
OWN_YEARS = {"index": {"scale_years": None}}


@dataclass(frozen=True)
class Variation:
    name: str
    kind: str
    overrides: dict[str, Any] = field(default_factory=dict)
    keep_model: bool = False
    """Refit the main run's selected model instead of selecting again."""
    stack: Stack | None = None
    """What the overrides are laid over, if not the fleet."""
    seed: int | None = None
    details: dict[str, Any] = field(default_factory=dict)


def variations(main: Run, stack: Stack, run_of: Callable[[Variation], Run]) -> Iterator[Variation]:
    fleet = main.settings
    for first, last in fleet.periods:
        yield Variation(f"{first}-{last}", "period", {**_within(fleet.filters.years, first, last), **OWN_YEARS})
    if fleet.both_variants and fleet.variant == "published":
        yield Variation("recommended", "recommended", {"variant": "recommended"})
    elif fleet.both_variants:
        yield Variation("published", "sensitivity", {"variant": "published"})
    named = {name: merge(*(layer.value for layer in layers)) for name, layers in stack.sensitivities().items()}
    for name, overrides in named.items():
        keep_model = overrides.pop(KEEP_MODEL, False)
        yield Variation(name, "sensitivity", overrides, keep_model)
    yield from _without_response(main, list(named.values()))
    yield from _sweeps(main)
    yield from _retrospective(main)
    yield from _bridge(main, stack, run_of)


def _without_response(main: Run, named: list[dict[str, Any]]) -> Iterator[Variation]:
    fleet = main.settings
    tainted = set(formulas.columns_used(fleet)) & set(fleet.from_response(fleet))
    overrides = {"model": {"leave_out": sorted({*fleet.model.leave_out, *tainted})}}
    if fleet.sweeps.without_response and tainted - set(fleet.model.leave_out) and overrides not in named:
        yield Variation("without response-derived covariates", "sensitivity", overrides)


def _sweeps(main: Run) -> Iterator[Variation]:
    fleet, sweeps = main.settings, main.settings.sweeps
    runs: dict[str, dict[str, Any]] = {}
    if sweeps.thresholds:
        runs["no reporting-rate filter"] = {"filters": {"reporting_rate": None}}
    for threshold in sweeps.thresholds:
        runs[f"reporting rate {threshold:g}"] = {"filters": {"reporting_rate": {"threshold": threshold}}}
    for number in sweeps.clusters:
        if fleet.clusters and "cluster" in main.columns and number != fleet.clusters.number:
            runs[f"{number} clusters"] = {"clusters": {"number": number}}
    for multiple in sweeps.knots:
        if fleet.has_fields and not fleet.mesh.vertices and multiple != 1:
            knots = max(3, round(multiple * fleet.mesh.knots))
            runs[f"{knots} knots"] = {"mesh": {"knots": knots}}
    for name, overrides in runs.items():
        yield Variation(name, "sensitivity", {**overrides, **QUICK}, keep_model=True)


def idle_sweeps(main: Run) -> list[str]:
    """Why a sweep that was asked for has no run."""
    fleet, reasons = main.settings, []
    if fleet.sweeps.clusters and "cluster" not in main.columns:
        reasons.append("The sweep of the number of clusters is left out: the fleet has no clusters.")
    if fleet.sweeps.knots and (fleet.mesh.vertices or not fleet.has_fields):
        reasons.append("The sweep of the number of knots is left out: the fleet builds no mesh from knots.")
    if fleet.retrospective > (possible := max(0, len(main.years) - 2)):
        reasons.append(f"The retrospective analysis has only {possible} peels, since each must leave two years.")
    return reasons


def _retrospective(main: Run) -> Iterator[Variation]:
    for peel in range(1, min(main.settings.retrospective, len(main.years) - 2) + 1):
        last = main.years[-1 - peel]
        overrides = {**_within(main.settings.filters.years, None, last), **QUICK, **OWN_YEARS}
        yield Variation(f"up to {last}", "retrospective", overrides, keep_model=True, details={"peel": peel})


def _bridge(main: Run, stack: Stack, run_of: Callable[[Variation], Run]) -> Iterator[Variation]:
    """Three steps from the old index towards the main run's: the old run, its data revised, the new years added."""
    bridge, old, seed = main.settings.bridge, stack, main.seed
    if not bridge:
        return
    if bridge.config:
        main.graph.sources.named([bridge.config], stack.base)
        project = load(stack.base / bridge.config)
        if main.fleet not in project.stacks:
            raise UserError(f"{bridge.config} has no fleet {main.fleet!r}. {suggest(main.fleet, project.stacks)}")
        old, seed = project.stacks[main.fleet], project.configuration.seed

    def step(name: str, key: str, overrides: dict[str, Any], start: Stack) -> Variation:
        return Variation(name, "bridge", {**overrides, **QUICK}, stack=start, seed=seed, details={"step": key})

    rebased = partial(_from_folder, stack, old)
    first = step("old data and settings", "old", {}, old.over({"data": rebased(bridge.data)}) if bridge.data else old)
    yield first

    earlier = run_of(first)
    earlier.await_success(earlier.filter)
    read = pl.read_parquet(earlier.filter.folder / "before.parquet", columns=["year"])["year"].unique().to_list()
    source = main.settings.model_dump(mode="json", include={*Source.model_fields, "simulate"})
    source["data"] = rebased(source["data"])
    if source["catch_table"]:
        source["catch_table"]["data"] = rebased(source["catch_table"]["data"])
    new_data = old.over(source)
    limits = earlier.settings.filters.years
    yield step("revised data", "revised", _within(limits, min(read), max(read)), new_data)
    # Moving the filter's last year on is part of adding years, not a change of method.
    years = [limits and limits[0], (main.settings.filters.years or [None, None])[1]]
    yield step("new years added", "new_years", {"filters": {"years": years if any(years) else None}}, new_data)


def _from_folder(own: Stack, other: Stack, patterns: list[str] | None) -> list[str] | None:
    """One configuration's paths, as another must name them."""
    if not patterns or own.base == other.base:
        return patterns
    return [os.path.relpath(own.base / Path(pattern).expanduser(), other.base.resolve()) for pattern in patterns]


def _within(limits: tuple[int | None, int | None] | None, first: int | None, last: int) -> dict[str, Any]:
    low, high = limits or (None, None)
    return {"filters": {"years": [max(filter(None, [low, first]), default=None), min(filter(None, [high, last]))]}}
