"""The runs beside a fleet's main one. Each is the fleet with some overrides, and shares every job that it can."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cpueflow.config.layers import merge
from cpueflow.config.observers import ObserverFiles
from cpueflow.config.reading import Source
from cpueflow.config.root import Bridge, Fleet
from cpueflow.core import limits
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.folders import MAIN
from cpueflow.specify.candidates import columns_used
from cpueflow.workflow.project import KEEP_MODEL, Stack, load
from cpueflow.workflow.sources import Sources

# These runs are compared by their point estimates, so they do without a bootstrap.
QUICK = {"intervals": {"method": "delta"}}
OWN_YEARS = {"index": {"scale_years": None}}


@dataclass(frozen=True)
class Window:
    """Limits a run to another run's years: those that it kept less the last `peel`, or with no peel all it read."""

    run: str
    peel: int = 0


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
    window: Window | None = None
    label: str = ""
    """What its folder is called, if not by its name."""
    is_users: bool = False
    """Whether the user gave it its name."""


def variations(name: str, fleet: Fleet, stack: Stack, sources: Sources) -> Iterator[Variation]:
    for first, last in fleet.periods:
        years = fleet.filters.years_within(first, last)
        yield Variation(f"{first}-{last}", "period", {"filters": {"years": years}, **OWN_YEARS})
    if fleet.both_variants and fleet.variant != "recommended":
        yield Variation("recommended", "recommended", {"variant": "recommended"}, label="variant")
    elif fleet.both_variants:
        yield Variation("published", "sensitivity", {"variant": "published"})
    named = {own: merge(*(layer.value for layer in layers)) for own, layers in stack.sensitivities().items()}
    for own, overrides in named.items():
        keep_model = overrides.pop(KEEP_MODEL, False) and "selection" not in overrides
        yield Variation(own, "sensitivity", overrides, keep_model, is_users=True)
    tainted = set(columns_used(fleet)) & set(fleet.holding_the_catch)
    overrides = {"model": {"leave_out": sorted({*fleet.model.leave_out, *tainted})}}
    if fleet.sweeps.without_response and tainted - set(fleet.model.leave_out) and overrides not in named.values():
        yield Variation("without response-derived covariates", "sensitivity", overrides, label="without-response")
    yield from _sweeps(fleet)
    peeled = partial(Variation, kind="retrospective", overrides=QUICK | OWN_YEARS, keep_model=True)
    for peel in range(1, fleet.retrospective + 1):
        yield peeled(f"peel {peel}", details={"peel": peel}, window=Window(MAIN, peel), label=str(peel))
    if fleet.bridge:
        yield from _bridge(fleet.bridge, name, fleet, stack, sources)


def _sweeps(fleet: Fleet) -> Iterator[Variation]:
    sweeps = fleet.sweeps
    runs: dict[str, dict[str, Any]] = {}
    if sweeps.thresholds:
        runs["no reporting-rate filter"] = {"filters": {"reporting_rate": None}}
    for threshold in sweeps.thresholds:
        runs[f"reporting rate {threshold:g}"] = {"filters": {"reporting_rate": {"threshold": threshold}}}
    for number in sweeps.clusters:
        if fleet.clusters and "cluster" in fleet.prepared_columns(fleet) and number != fleet.clusters.number:
            runs[f"{number} clusters"] = {"clusters": {"number": number}}
    for multiple in sweeps.knots:
        if fleet.has_fields and not fleet.mesh.vertices and multiple != 1:
            knots, most = (max(3, round(multiple * it)) for it in (fleet.mesh.knots, fleet.mesh.most_knots or 0))
            if most > knots:  # How many the main run ends with is not yet known.
                most = min(most, limits.KNOTS)
                runs[f"{multiple:g} times the knots"] = {"mesh": {"knots": knots, "most_knots": most}}
            else:
                runs[f"{knots} knots"] = {"mesh": {"knots": knots}}
    for name, overrides in runs.items():
        yield Variation(name, "sensitivity", {**overrides, **QUICK}, keep_model=True, label=re.sub(r"\W", "_", name))
    for creep in (each for each in dict.fromkeys(sweeps.creep) if each != fleet.effort_creep):
        # Nothing before the intervals reads this setting, so the run shares the main run's fits.
        yield Variation(
            f"effort creep {creep:g}% a year", "sensitivity", {"effort_creep": creep}, label=f"creep{creep:g}"
        )


def idle_settings(fleet: Fleet) -> list[str]:
    """Why a sweep that was asked for has no run, or a run does not keep the model."""
    reasons = [
        f"The run '{name}' selects its own model despite keep_model, since it has settings under `selection`."
        for name, overrides in fleet.sensitivities.items()
        if overrides.get(KEEP_MODEL) and "selection" in overrides
    ]
    if fleet.sweeps.clusters and "cluster" not in fleet.prepared_columns(fleet):
        reasons.append("The sweep of the number of clusters is left out: the fleet has no clusters.")
    return reasons


def _observers_of(fleet: Fleet) -> ObserverFiles | None:
    rate = fleet.filters.reporting_rate
    return fleet.observer or (rate.observer if rate else None)


def _bridge(bridge: Bridge, name: str, fleet: Fleet, stack: Stack, sources: Sources) -> Iterator[Variation]:
    """Three steps from the old index towards the main run's: the old run, its data revised, the new years added."""
    old, seed = stack, None
    if bridge.config:
        sources.named([bridge.config], stack.base)
        project = load(stack.base / bridge.config)
        if name not in project.stacks:
            raise UserError(f"{bridge.config} has no fleet {name!r}. {suggest(name, project.stacks)}")
        old, seed = project.stacks[name], project.configuration.seed

    def step(title: str, key: str, overrides: dict[str, Any], start: Stack, window: Window | None = None) -> Variation:
        return Variation(
            title, "bridge", overrides | QUICK, stack=start, seed=seed, details={"step": key}, window=window, label=key
        )

    def rebased(patterns: list[str] | None) -> list[str] | None:
        """This configuration's paths, as the old one must name them."""
        if not patterns or stack.base == old.base:
            return patterns
        return [os.path.relpath(stack.base / Path(pattern).expanduser(), old.base.resolve()) for pattern in patterns]

    # The old data may have the same suspect rows, which the old configuration does not yet settle.
    if not old.resolve().suspect:
        old = old.over(fleet.model_dump(mode="json", include={"suspect"}))
    if (earlier := old.resolve().observer) and fleet.observer and not earlier.suspect:
        old = old.over({"observer": earlier.but(suspect=fleet.observer.suspect).model_dump(mode="json")})
    yield step("old data and settings", "old", {}, old.over({"data": rebased(bridge.data)}) if bridge.data else old)

    source = fleet.model_dump(mode="json", include={*Source.model_fields, "simulate", "suspect"})
    listed = [each.model_dump(mode="json") for each in fleet.sources]
    observers, before = _observers_of(fleet), old.resolve()
    observed = observers.model_dump(mode="json") if observers else {}
    for each in filter(None, (source, observed, *listed)):
        each["data"] = rebased(each["data"])
        if each["catch_table"]:
            each["catch_table"]["data"] = rebased(each["catch_table"]["data"])
    source["data"] = listed or source["data"]
    # To take up observers, or to give them up, is a change of method.
    if observed and before.observer:
        source["observer"] = observed
    elif observed and _observers_of(before):
        observed.pop("suspect", None)
        source["filters"] = {"reporting_rate": {"observer": observed}}
    new_data, old_years = old.over(source), before.filters.years
    yield step("revised data", "revised", {}, new_data, Window("bridge-old"))
    # Moving the filter's last year on is part of adding years, not a change of method.
    years = [old_years and old_years[0], (fleet.filters.years or [None, None])[1]]
    yield step("new years added", "new_years", {"filters": {"years": years if any(years) else None}}, new_data)
