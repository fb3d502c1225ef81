"""The stages from a fleet's rows to its one model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from cpueflow.config import modelling
from cpueflow.config.modelling import Modelling
from cpueflow.core import findings
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.selection import ranking
from cpueflow.selection.fitter import Fitter, describe, is_no_tweedie
from cpueflow.selection.ranking import Choice, Record
from cpueflow.selection.search import search
from cpueflow.selection.validation import cross_validate
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.row_rules import RARE


@dataclass(frozen=True)
class Candidate:
    """A row of the selection table, with its fit unless it could not be started."""

    record: Record
    model: Model | None
    on_half: Model | None = None
    """The same model on a mesh of half the knots, if the fit started from that."""

    @property
    def spec(self) -> ModelSpec:
        return ModelSpec.of(self.record["settings"])


def _in_family(settings: modelling.ModelSettings, winner: Candidate | None) -> ModelSpec:
    return ModelSpec.of(settings.but(family=winner.record["family"]) if winner else settings)


def _lack_of_zeros(rows: pl.DataFrame) -> str | None:
    """Only empty rows tell a Poisson link's two parts apart: the number of schools, and the catch from each."""
    is_empty = pl.col("catch") == 0
    if rows.select(is_empty.mean()).item() < RARE:
        return "Too few rows are empty"
    full = rows.group_by("year").agg(has_zeros=is_empty.any()).filter(~pl.col("has_zeros"))["year"]
    return f"No row is empty in {listing(full.sort())}" if full.len() else None


def fit_family(fitter: Fitter, fleet: Modelling, family: str, start: Model | None = None) -> Candidate:
    """The full model in one family, with the changes that make the comparison quicker."""
    quicker = ModelSpec.of(fleet.selection.family_model.applied_to(fleet.model))
    model = fitter.resolve((quicker if quicker.gives_an_index else ModelSpec.of(fleet.model)).but(family=family))
    if model.tailor and family.endswith("poisson_link") and (lack := _lack_of_zeros(fitter.rows)):
        return Candidate(describe(family, model, None) | {"note": f"{lack}, so its two parts cannot be fitted."}, None)
    fitted, record = fitter.attempt(family, model, start)
    return Candidate(record, fitted)


def fit_structure(
    fitter: Fitter,
    name: str,
    structure: modelling.StructureSettings,
    full: modelling.ModelSettings,
    winner: Candidate | None,
    half: Mesh | None = None,
    beside: tuple[Model | None, Model | None] = (None, None),
) -> Candidate:
    """One structure, in the first stage's family if there was one. That stage's fit is reused or started from.

    Where the mesh is to be checked against one of `half` the knots, that fit comes first. Its steps cost about a
    quarter as much, and it leaves few to be taken on the whole mesh. `beside` holds another run's fits on the whole
    mesh and on the half, which are better starts if they are in the same family.
    """
    model = fitter.resolve(_in_family(structure.applied_to(full), winner))
    start, on_half = winner.model if winner else None, None
    if winner and winner.record["settings"] == model.stored:
        fitted, record = start, describe(name, model, start)
    else:
        near, near_half = (it if it and it.spec.family == model.family else None for it in beside)
        if half and model.has_fields:
            on_half = _on_half(replace(fitter, mesh=half), model, near_half or start)
        fitted, record = fitter.attempt(name, model, near or on_half or start)
    if not structure.selectable:
        record = _only_shown(record, "The fleet's settings rule it out, so it is only shown.")
    return Candidate(record, fitted, on_half if record["settings"] == model.stored else None)


def _on_half(fitter: Fitter, model: ModelSpec, start: Model | None) -> Model | None:
    """The fit on the whole mesh meets any refusal or finding again, and reports it."""
    with findings.collecting(), suppress(UserError):
        if (fitted := fitter.fit(model, start, errors=False)).converged:
            return fitted
    return None


def _only_shown(record: Record, why: str) -> Record:
    return record | {"selectable": False, "note": record["note"] or why}


def choose_structure(records: Sequence[Record], held_out: Mapping[str, pl.DataFrame], fleet: Modelling) -> Choice:
    specs = {record["model"]: ModelSpec.of(record["settings"]) for record in records}
    if any(record["selectable"] and specs[record["model"]].formula.has_year for record in records):
        # Yearly fields alone shrink the trend towards a flat line, so selection never drops year for them.
        ruled_out = "It has no year, so it is never selected."
        records = [it if specs[it["model"]].formula.has_year else _only_shown(it, ruled_out) for it in records]
    if len({spec.response for spec in specs.values()}) > 1:
        raise UserError(
            "selection.structures: the candidates have different responses, so their AIC cannot be compared. "
            "Give every formula the same left side, or none."
        )
    return ranking.choose(2, records, fleet.selection.criterion, held_out, fleet.cross_validation.score)


def finish(fitter: Fitter, candidate: Candidate) -> Model:
    """The selected candidate's final fit, which is by REML if the settings ask for that."""
    assert candidate.model is not None, "a selected candidate has converged"
    if not candidate.spec.reml:
        return candidate.model
    return _converged(fitter.fit(candidate.spec, candidate.model, final=True))


def search_and_fit(
    fitter: Fitter, fleet: Modelling, winner: Candidate | None, seed: int, start: Model | None = None
) -> tuple[Choice, Model]:
    """The strategies that end on one model: stepwise, forward and none."""
    stated, records, strategy = _in_family(fleet.model, winner), list[Record](), fleet.selection.strategy
    if strategy != "none":
        stated, records = search(fitter, stated, fleet.selection)
    settings, model = fitter.settle(fitter.resolve(stated), start, final=True)
    if stated.tailor and is_no_tweedie(model) and (fitter.rows["catch"] % 1 == 0).all():
        tell(Kind.NO_TWEEDIE)
        settings, model = fitter.settle(fitter.resolve(stated.but(family="nb2")), final=True)
    _converged(model)
    name = "stated model" if strategy == "none" else f"{strategy} model"
    record = describe(name, settings, model) | {"stage": 2, "selected": True}
    if stated.area_trends or (strategy != "none" and stated.year_interactions == "random"):
        as_searched = stated.year_interactions if strategy == "none" else "fixed"
        fixed = fitter.resolve(stated.but(area_trends=None, year_interactions=as_searched))
        record["searched"] = None if fixed == settings else fixed.stored
    if model.spec.reml:
        record["note"] = "Fitted by REML, so its likelihood, AIC and BIC cannot be compared with the others'."
    if fleet.cross_validation.enabled:
        scores = cross_validate(model, name, seed, fleet.cross_validation.folds, fleet.cross_validation.unit)
        for rows in ranking.common_rows({name: scores}).values():
            record |= ranking.summarise(rows)
    rules = fleet.selection
    why = {
        "none": "It is the model that the settings state; nothing was selected.",
        "stepwise": f"No term could be added or dropped to lower its {'BIC' if rules.criterion == 'bic' else 'AIC'}.",
        "forward": f"Each term but year cut deviance per degree of freedom by at least "
        f"{100 * rules.least_reduction:g}%, with a likelihood-ratio p under {rules.significance:g}.",
    }[strategy]
    return Choice(name, why, [*records, record]), model


def rehearse(fitter: Fitter, fleet: Modelling) -> None:
    """Refuse what a run would refuse before its first fit."""
    full = ModelSpec.of(fleet.model)
    if fleet.selection.compared_families or fleet.selection.strategy in ("none", "stepwise"):
        full = _first_sound(fitter, {name: full.but(family=name) for name in fleet.families})
    if fleet.selection.strategy == "forward":  # It may stop at year.
        _first_sound(fitter, {"": full.changing_parts(lambda terms: terms.keeping(terms.timed(full.time)[:1]))})
    structures = fleet.selection.compared_structures.items()
    specs = {name: ModelSpec.of(each.applied_to(full.settings)) for name, each in structures if each.selectable}
    with_year = {name: spec for name, spec in specs.items() if spec.formula.has_year}
    if eligible := with_year or {name: spec for name, spec in specs.items() if spec.gives_an_index}:
        _first_sound(fitter, eligible)


def _first_sound(fitter: Fitter, candidates: dict[str, ModelSpec]) -> ModelSpec:
    """A stage goes on as long as one candidate can be fitted."""
    reasons = {}
    for name, spec in candidates.items():
        try:
            with findings.collecting():
                fitter.rehearse(fitter.resolve(spec))
            return spec
        except UserError as error:
            reasons[str(error)] = name
    raise UserError("\n".join(f"{name}: {text}" if len(reasons) > 1 else text for text, name in reasons.items()))


def _converged(model: Model) -> Model:
    if not model.converged:
        raise UserError(
            f"The model {model.spec.formula} did not converge: {model.reason} Simplify it (model.leave_out), "
            "merge thin levels (merge), or try another model.family."
        )
    return model
