"""The stages from a fleet's rows to its one model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from cpueflow.config import modelling
from cpueflow.config.modelling import LOGNORMAL, Modelling
from cpueflow.core import findings
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.model import Model
from cpueflow.selection import formulas, ranking
from cpueflow.selection.fitter import Fitter, describe, is_no_tweedie
from cpueflow.selection.ranking import Choice, Record
from cpueflow.selection.rare_zeros import RARE
from cpueflow.selection.search import search
from cpueflow.selection.validation import cross_validate


@dataclass(frozen=True)
class Candidate:
    """A row of the selection table, with its fit unless it could not be started."""

    record: Record
    model: Model | None

    @property
    def settings(self) -> modelling.Model:
        return modelling.Model.model_validate(self.record["settings"])


def _in_family(model: modelling.Model, winner: Candidate | None) -> modelling.Model:
    return model.model_copy(update={"family": winner.record["family"]}) if winner else model


def _lack_of_zeros(rows: pl.DataFrame) -> str | None:
    """With no empty row, ever more schools of ever fewer fish fit a year as well, and the search slides after them."""
    is_empty = pl.col("catch") == 0
    if rows.select(is_empty.mean()).item() < RARE:
        return "Too few rows are empty"
    full = rows.group_by("year").agg(has_zeros=is_empty.any()).filter(~pl.col("has_zeros"))["year"]
    return f"No row is empty in {listing(full.sort())}" if full.len() else None


def fit_family(fitter: Fitter, model: modelling.Model, family: str) -> Candidate:
    """The full model in one family."""
    model = fitter.resolve(model.model_copy(update={"family": family}))
    if model.tailor and family.endswith("poisson_link") and (lack := _lack_of_zeros(fitter.rows)):
        return Candidate(describe(family, model, None) | {"note": f"{lack}, so its two parts cannot be fitted."}, None)
    fitted, record = fitter.attempt(family, model)
    return Candidate(record, fitted)


def fit_structure(
    fitter: Fitter, name: str, structure: modelling.Structure, full: modelling.Model, winner: Candidate | None
) -> Candidate:
    """One structure, in the first stage's family if there was one. That stage's fit is reused or started from."""
    model = fitter.resolve(_in_family(structure.applied_to(full), winner))
    if winner and winner.settings == model:
        fitted, record = winner.model, describe(name, model, winner.model)
    else:
        fitted, record = fitter.attempt(name, model, winner.model if winner else None)
    if not structure.selectable:
        record |= {
            "selectable": False,
            "note": record["note"] or "The fleet's settings rule it out, so it is only shown.",
        }
    return Candidate(record, fitted)


def choose_structure(records: Sequence[Record], held_out: Mapping[str, pl.DataFrame], fleet: Modelling) -> Choice:
    if any(record["selectable"] and Terms.of(record["settings"]["formula"]).has_year for record in records):
        # Yearly fields alone shrink the trend towards a flat line, so selection never drops year for them.
        records = [
            record
            if Terms.of(record["settings"]["formula"]).has_year
            else record | {"selectable": False, "note": record["note"] or "It has no year, so it is never selected."}
            for record in records
        ]
    if len({record["formula"].partition(" ~ ")[0] for record in records}) > 1:
        raise UserError(
            "selection.structures: the candidates have different responses, so their AIC cannot be compared. "
            "Give every formula the same left side, or none."
        )
    return ranking.choose(2, records, fleet.selection.criterion, held_out, fleet.cross_validation.score)


def finish(fitter: Fitter, candidate: Candidate) -> Model:
    """The selected candidate's final fit, which is by REML if the settings ask for that."""
    assert candidate.model is not None, "a selected candidate has converged"
    if not (candidate.settings.reml and candidate.settings.family in LOGNORMAL):
        return candidate.model
    return _converged(fitter.fit(candidate.settings, candidate.model, final=True))


def search_and_fit(fitter: Fitter, fleet: Modelling, winner: Candidate | None, seed: int) -> tuple[Choice, Model]:
    """The strategies that end on one model: stepwise, forward and none."""
    stated, records, strategy = _in_family(fleet.model, winner), list[Record](), fleet.selection.strategy
    if strategy != "none":
        stated, records = search(fitter, stated, fleet.selection)
    settings, model = fitter.settle(fitter.resolve(stated), final=True)
    if stated.tailor and is_no_tweedie(model) and (fitter.rows["catch"] % 1 == 0).all():
        tell(Kind.NO_TWEEDIE)
        settings, model = fitter.settle(fitter.resolve(stated.model_copy(update={"family": "nb2"})), final=True)
    _converged(model)
    name = "stated model" if strategy == "none" else f"{strategy} model"
    record = describe(name, settings, model) | {"stage": 2, "selected": True}
    if stated.area_trends or (strategy != "none" and stated.year_interactions == "random"):
        plain = {"area_trends": None} | ({} if strategy == "none" else {"year_interactions": "fixed"})
        fixed = fitter.resolve(stated.model_copy(update=plain))
        record["searched"] = None if fixed == settings else fixed.model_dump(mode="json")
    if model.spec.reml:
        record["note"] = "Fitted by REML, so its likelihood, AIC and BIC cannot be compared with the others'."
    if fleet.validates:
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
    """Refuse what a run would refuse before its first fit. A stage goes on as long as one candidate can be fitted."""

    def first_sound(models: dict[str, modelling.Model]) -> modelling.Model:
        reasons = {}
        for name, model in models.items():
            try:
                with findings.collecting():
                    fitter.rehearse(fitter.resolve(model))
                return model
            except UserError as error:
                reasons[str(error)] = name
        raise UserError("\n".join(f"{name}: {text}" if len(reasons) > 1 else text for text, name in reasons.items()))

    model, rules = fleet.model, fleet.selection
    if rules.compared_families:
        model = first_sound({name: model.model_copy(update={"family": name}) for name in rules.compared_families})
    if rules.strategy == "candidates":
        structures = {name: each.applied_to(model) for name, each in rules.structures.items() if each.selectable}
        if eligible := {name: each for name, each in structures.items() if formulas.gives_an_index(each)}:
            with_year = {name: each for name, each in eligible.items() if Terms.of(each.formula).has_year}
            first_sound(with_year or eligible)
    elif rules.strategy == "forward":  # it may stop at year
        first_sound({"": formulas.changing_terms(model, lambda it: replace(it, fixed=tuple(it.timed(model.time)[:1])))})
    elif not rules.compared_families:
        first_sound({"": model})


def _converged(model: Model) -> Model:
    if not model.converged:
        raise UserError(
            f"The model {model.spec.formula} did not converge: {model.reason} Simplify it (model.leave_out), "
            "merge thin levels (merge), or try another model.family."
        )
    return model
