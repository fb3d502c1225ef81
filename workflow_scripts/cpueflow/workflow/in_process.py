"""A fleet's whole method in one process, from the same parts as the workflow and with the same result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import polars as pl

from cpueflow.config import modelling
from cpueflow.config.root import Fleet
from cpueflow.core import seeds
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.prepare.rows import prepare
from cpueflow.index.bootstrap import bootstrap, joint_draws, scheme
from cpueflow.index.domain import build_domain
from cpueflow.index.estimator import Estimator
from cpueflow.index.index_table import fleet_tables
from cpueflow.model.model import Model
from cpueflow.selection import formulas, ranking, rivals
from cpueflow.selection import stages as selection
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.ranking import Record
from cpueflow.selection.validation import cross_validate


@dataclass(frozen=True)
class Standardised:
    index: pl.DataFrame
    quarters: pl.DataFrame | None
    selection: pl.DataFrame
    estimator: Estimator

    @property
    def model(self) -> Model:
        return self.estimator.model


def standardise(
    sets: pl.DataFrame, fleet: Fleet, seed: int = 1, name: str = "fleet", *, every_score: bool = True
) -> Standardised:
    """Filter, select, and give the index with its intervals. `sets` has the roles' names as its columns.

    Without `every_score`, candidates are cross-validated only where that decides; the index is the same.
    """
    needs = formulas.columns_used(fleet)
    prepared = prepare(apply_filters(sets, fleet.filters).rows, fleet, seed, needs)
    domain = build_domain(prepared.rows, prepared.projection, fleet.mesh, fleet.grid) if fleet.needs_domain else None
    model, records, stages = _select(Fitter(prepared.rows, domain.mesh if domain else None), fleet, seed, every_score)
    chosen = [record for record in records if record["selected"]][-1]
    selection.warn_about(model, modelling.Model.model_validate(chosen["settings"]), fleet.from_response(fleet))

    estimator = Estimator(model, fleet.index, domain.grid if domain else None)
    estimator.definition.explain(fleet.confidential)
    disputed = rivals.disputed_years(rivals.candidate_indices(stages, estimator), estimator)
    series, wanted, unit = estimator.series(), fleet.intervals, None
    if wanted.method == "draws":
        series = replace(
            series, replicates=joint_draws(estimator, wanted.replicates, seeds.stream(seed, name, "draws"))
        )
    elif wanted.method == "bootstrap":
        unit = scheme(model, wanted.resample)
        series = replace(series, replicates=bootstrap(estimator, wanted.resample, seed, name, range(wanted.replicates)))
    index, quarters = fleet_tables(series, prepared.rows, model.spec.family, fleet, unit, disputed)
    return Standardised(index, quarters, ranking.table(records), estimator)


def _select(
    fitter: Fitter, fleet: Fleet, seed: int, every_score: bool
) -> tuple[Model, list[Record], list[Iterable[selection.Candidate]]]:
    """The selected model, the rows of the selection table, and each stage's candidates."""
    rules, folds = fleet.selection, fleet.cross_validation

    def scores(
        candidates: dict[str, selection.Candidate], criterion: str, first: int | None
    ) -> dict[str, pl.DataFrame]:
        fitted = {name: each.model for name, each in candidates.items() if each.model and each.model.converged}
        eligible = [candidates[name].record for name in fitted if candidates[name].record["selectable"]]
        picks = {min(eligible, key=lambda record: record[key])["model"] for key in ("aic", "bic") if eligible}
        decides = criterion == "held_out" or (criterion == "aic_and_bic" and len(picks) > 1)
        if not (every_score or decides):
            return {}
        return {name: cross_validate(fit, name, seed, folds.folds, folds.unit, first) for name, fit in fitted.items()}

    winner, records = None, []
    families = {str(family): selection.fit_family(fitter, fleet.model, family) for family in rules.compared_families}
    if families:
        held_out = scores(families, rules.family_criterion, folds.family_folds)
        choice = ranking.choose_family([each.record for each in families.values()], rules.family_criterion, held_out)
        winner, records = families[choice.name], choice.records
    if rules.strategy != "candidates":
        choice, model = selection.search_and_fit(fitter, fleet, winner, seed)
        return model, records + choice.records, [families.values()]

    structures = {
        name: selection.fit_structure(fitter, name, structure, fleet.model, winner)
        for name, structure in formulas.distinct(fleet.model, rules.structures, fitter.rows.columns).items()
    }
    held_out = scores(structures, rules.criterion, None) if fleet.validates else {}
    choice = selection.choose_structure([each.record for each in structures.values()], held_out, fleet)
    model = selection.finish(fitter, structures[choice.name])
    return model, records + choice.records, [families.values(), structures.values()]
