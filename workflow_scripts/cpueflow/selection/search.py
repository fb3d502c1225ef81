"""Searches for a model's fixed terms, one part at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from scipy.special import chdtrc

from cpueflow.config import modelling
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.model.formula.term_sets import Term, Terms, contains
from cpueflow.model.model import Model
from cpueflow.selection.fitter import Fitter, describe
from cpueflow.selection.ranking import Record
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import SCOPE, apply


def reduction(before: Record, after: Record) -> float:
    """The share by which deviance per degree of freedom falls."""
    if after["df_residual"] <= 0 or before["deviance"] <= 0:
        return 0.0
    return 1 - (after["deviance"] / after["df_residual"]) / (before["deviance"] / before["df_residual"])


def likelihood_ratio_p(before: Record, after: Record) -> float:
    df = after["n_parameters"] - before["n_parameters"]
    return float(chdtrc(df, max(2 * (after["loglik"] - before["loglik"]), 0))) if df > 0 else 1.0


@dataclass
class _Part:
    """The search in one part. The other part keeps its terms, so that it cancels from every comparison."""

    fitter: Fitter
    model: ModelSpec
    number: int
    scope: Terms
    records: list[Record] = field(default_factory=list)
    steps: int = 0
    last: Model | None = None
    """The latest fit that converged. The other part has not changed since, so it starts at its optimum."""

    def model_with(self, terms: Sequence[Term]) -> ModelSpec:
        parts = self.model.parts
        parts[self.number] = replace(self.scope, fixed=tuple(terms))  # in order of entry, for the deviance table
        return self.model.with_parts(parts)

    def fit(self, name: str, terms: Sequence[Term]) -> Record:
        model = self.model_with(terms)
        fitted = self.fitter.fit(model, self.last, errors=False)
        self.last = fitted if fitted.converged else self.last
        part = fitted.parts[self.number]
        record = describe(name, model, fitted) | {
            "stage": 2,
            "selected": False,
            "part": model.distribution.part_names[self.number],
            "step": self.steps,
            "accepted": False,
            "deviance": part.deviance if fitted.converged else None,
            "df_residual": int(part.n - part.rank),
            "note": None if fitted.converged else fitted.reason,
            "terms": list(terms),
        }
        self.records.append(record)
        return record

    def accept(self, record: Record) -> Record:
        record["accepted"] = True
        self.steps += 1
        return record

    def lacking(self, terms: Sequence[Term]) -> list[Term]:
        """The terms that must be forced in: one of time, by region if there are regions, and those of `model.keep`."""
        timed = self.scope.timed(self.model.time)
        timed = [term for term in timed if self.model.regions in term.columns] or timed
        kept = [term for term in self.scope.fixed if len(term.columns) == 1 and term.columns[0] in self.model.keep]
        return [*([] if set(timed) & set(terms) else timed[:1]), *(term for term in kept if term not in terms)]

    def may_add(self, term: Term, present: Sequence[Term]) -> bool:
        """Whether all of the term's margins that the scope holds are in the model."""
        return all(other in present for other in self.scope.fixed if other != term and contains(term, other))


def _stepwise(part: _Part, settings: modelling.Selection) -> list[Term]:
    """From the full model, take the drop or addition that lowers the criterion most, as MASS's stepAIC does."""
    criterion = "bic" if settings.criterion == "bic" else "aic"

    def value(record: Record) -> float:
        return record[criterion] if record["converged"] else float("inf")

    def may_drop(term: Term, present: Sequence[Term]) -> bool:
        rest = [other for other in present if other != term]
        return not part.lacking(rest) and not any(contains(other, term) for other in rest)

    current, last = part.accept(part.fit("full", part.scope.fixed)), None
    while True:
        present, moves = current["terms"], []
        for term in (term for term in part.scope.fixed if term != last):
            if term in present and may_drop(term, present):
                moves.append((part.fit(f"drop {term.label}", [other for other in present if other != term]), term))
            elif term not in present and part.may_add(term, present):
                moves.append((part.fit(f"add {term.label}", [*present, term]), term))
        # A term that the others alias changes nothing in the fit, but can leave the means inestimable.
        drops = ((record, term) for record, term in moves if term in present and record["converged"])
        aliased = [(record, term) for record, term in drops if record["n_parameters"] == current["n_parameters"]]
        better = [move for move in moves if value(move[0]) < value(current) - 1e-6]
        if not (aliased or better):
            return present
        best, last = aliased[-1] if aliased else min(better, key=lambda move: value(move[0]))
        current = part.accept(best)


def _forward(part: _Part, settings: modelling.Selection) -> list[Term]:
    """From the null model, add the term that cuts deviance per degree of freedom most, while one passes both tests."""

    def may_enter(term: Term) -> bool:
        return term not in current["terms"] and (not settings.hierarchy or part.may_add(term, current["terms"]))

    def trial(term: Term) -> Record:
        record = part.fit(f"add {term.label}", [*current["terms"], term])
        if record["converged"]:
            record |= {"reduction_percent": 100 * reduction(current, record)}
            record |= {"p_value": likelihood_ratio_p(current, record)}
        return record

    def passes(record: Record) -> bool:
        is_significant = record["converged"] and record["p_value"] < settings.significance
        return is_significant and record["reduction_percent"] >= 100 * settings.least_reduction

    current = part.accept(part.fit("null", []))
    if not current["converged"]:
        raise UserError(f"The null model of the forward search did not converge: {current['note']}")
    for interactions in (False, True):
        offered = [term for term in part.scope.fixed if (len(term.variables) > 1) == interactions]
        while passing := list(filter(passes, map(trial, filter(may_enter, offered)))):
            current = part.accept(max(passing, key=lambda record: record["reduction_percent"]))
        for term in part.lacking(current["terms"]):
            part.steps += 1
            current = part.accept(forced := trial(term))
            name = term.label if term.columns[0] in part.model.keep else "Year"
            forced["note"] = forced["note"] or f"{name} is forced in."
        if not interactions:
            part.steps += 1
    for term in current["terms"]:
        if not part.may_add(term, current["terms"]):
            tell(Kind.HIERARCHY_BROKEN, term=term.label, part=current["part"])
    return current["terms"]


def search(fitter: Fitter, model: ModelSpec, settings: modelling.Selection) -> tuple[ModelSpec, list[Record]]:
    """The model that the search ends on, and every fit on the way. Random terms and fields stay throughout."""
    model = apply(SCOPE, model, fitter.rows)[0]
    scopes = model.parts
    strategy = _stepwise if settings.strategy == "stepwise" else _forward
    # A part that waits its turn has no terms, so that it costs little and cannot spoil the other's search by failing.
    coupled = len(model.distribution.separate) < len(scopes) or model.anisotropy
    if strategy is _forward or not coupled:
        model = model.changing_parts(lambda terms: replace(terms, fixed=()))
    records: list[Record] = []
    for number, scope in enumerate(scopes):
        part = _Part(fitter, model, number, scope)
        model = part.model_with(strategy(part, settings))
        records += part.records
    if failed := sum(not record["converged"] for record in records):
        tell(Kind.SEARCH_FAILURES, failed=failed, total=len(records))
    return model, records
