"""A fleet's model, with its formulas parsed. They become text again only to be shown, stored or fitted."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from cpueflow.config.modelling import BINOMIAL, ModelSettings, each_of
from cpueflow.model.families import FAMILIES, READING_ROWS, Family
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.spec import setting_of_part, terms_of_parts

BESIDE = {"spatial_varying": "spatially varying", "time_varying": "time-varying", "dispersion_formula": "dispersion"}
"""The settings that hold terms, beside the formulas of the parts, and what a table calls each."""
FORMULAS = ("formula", "zero_formula", *BESIDE)
EXPRESSIONS = ("offset", "censored", "trials")


class ModelSpec(ModelSettings):
    """The settings, with parsed values in place of text. A pair has a value for each part."""

    left_side: Expression | None
    formula: Terms  # type: ignore[assignment]
    zero_formula: Terms | None  # type: ignore[assignment]
    dispersion_formula: Terms | None  # type: ignore[assignment]
    spatial_varying: Terms | tuple[Terms | None, ...] | None  # type: ignore[assignment]
    time_varying: Terms | tuple[Terms | None, ...] | None  # type: ignore[assignment]
    offset: Expression | None  # type: ignore[assignment]
    censored: Expression | None  # type: ignore[assignment]
    trials: Expression | None  # type: ignore[assignment]

    @classmethod
    def of(cls, settings: ModelSettings | Mapping[str, Any]) -> "ModelSpec":
        """From a fleet's `model`, or from its stored form."""
        settings = ModelSettings.model_validate(settings)
        values = {key: getattr(settings, key) for key in ModelSettings.model_fields}  # Raises if one was narrowed away.
        parsed = {key: for_each(lambda text: parse(text).in_order(), values[key]) for key in FORMULAS}
        parsed |= {key: for_each(Expression.parse, values[key]) for key in EXPRESSIONS}
        return cls.model_construct(left_side=parse(settings.formula).response, **values | parsed)

    @property
    def settings(self) -> ModelSettings:
        texts = {key: for_each(lambda parsed: parsed.text, getattr(self, key)) for key in (*FORMULAS, *EXPRESSIONS)}
        if self.left_side:
            texts["formula"] = self.text
        return ModelSettings(**{key: getattr(self, key) for key in ModelSettings.model_fields} | texts)

    @property
    def stored(self) -> dict[str, Any]:
        return self.settings.model_dump(mode="json")

    def differences(self, other: "ModelSpec") -> dict[str, Any]:
        """Its settings, of those in which the other differs."""
        others = dict(other.settings)
        return {key: value for key, value in self.settings if value != others[key]}

    @property
    def text(self) -> str:
        return f"{self.response.text} ~ {self.formula.text}"

    @property
    def distribution(self) -> Family:
        return READING_ROWS[self.family] if self.trials and self.family in BINOMIAL else FAMILIES[self.family]

    @property
    def response(self) -> Expression:
        family = self.distribution
        usual = "log(catch / effort)" if family.identity_link else "I(catch > 0)" if family.is_presence else "catch"
        return self.left_side or Expression.parse(usual)

    @property
    def limits_of_catch(self) -> set[str]:
        """The columns that give the trials, or say how far a catch is censored."""
        read = {name for each in (self.censored, self.trials) if each for name in each.columns}
        return read | ({self.censored_upper} if self.censored_upper else set())

    @property
    def parts(self) -> list[Terms]:
        return terms_of_parts(self.distribution, self.formula, self.zero_formula)

    def of_part(self, key: str, part: int) -> Any:
        """A setting's value in the first part (0) or the last (1 or −1)."""
        return setting_of_part(self.distribution, getattr(self, key), part)

    @property
    def fitted_offset(self) -> str | None:
        """None where the response is a rate already, or the logit of a chance, or where a formula has the offset.

        Trials take the place of effort.
        """
        if self.offset is None or (self.family == "binomial" and not self.trials):
            return None
        taker = self.parts[self.distribution.zeros.offset_part] if self.distribution.zeros else self.formula
        counted = {name for each in (self.response, *self.formula.offsets, *taker.offsets) for name in each.columns}
        counted |= {"effort", *self.trials.columns} if self.trials else set()
        return None if counted & set(self.offset.columns) else self.offset.text

    @property
    def formulas(self) -> list[Terms]:
        return [terms for key in FORMULAS for terms in each_of(getattr(self, key)) if terms]

    @property
    def columns(self) -> set[str]:
        """Those on the right of its formulas."""
        return {column for terms in self.formulas for column in terms.columns}

    @property
    def smoothed(self) -> set[str]:
        """The covariates of its penalised smooths."""
        smooths = (term.variables[0] for terms in self.formulas for term in terms.smooths)
        return {covariate.text for smooth in smooths for covariate in smooth.covariates}

    @property
    def gives_an_index(self) -> bool:
        """A straight line in year does not count: it is far more often a factor() that was forgotten."""
        bent = (each for term in self.formula.fixed for each in term.variables if each.kind not in ("plain", "scaled"))
        return self.follows_time or any({"year", self.time} & each.main_columns for each in bent)

    def structure(self) -> Iterator[str]:
        """What it has beside its family and its parts' terms. A pair is shown as first part / second part."""
        if any(each_of(self.spatial)):
            yield "spatial" if self.spatial is True else f"spatial ({_shown(self.spatial)})"
        if self.has_yearly_fields:
            yield f"spatio-temporal ({_shown(self.spatiotemporal)})"
            if not all(each_of(self.share_range)):
                yield "a range each"
        if self.thinned:
            yield "logbooks' reporting rate"
        for key, name in BESIDE.items():
            if any(each_of(texts := getattr(self.settings, key))):
                yield f"{name} ({_shown(texts)})"

    def with_parts(self, parts: list[Terms]) -> "ModelSpec":
        """With these terms in its family's parts. It has a zero_formula only if the parts differ."""
        first, last = self._complete(parts[0], 0), self._complete(parts[-1], -1)
        shared = self.but(formula=last, zero_formula=None)
        return shared if first == last == shared.parts[0] else shared.but(zero_formula=first)

    def changing_parts(self, change: Callable[[Terms], Terms]) -> "ModelSpec":
        return self.with_parts([change(terms) for terms in self.parts])

    def changing_formulas(self, change: Callable[[Terms], Terms]) -> "ModelSpec":
        """Unlike `changing_parts`, this holds for whichever family is chosen later."""
        first = self.zero_formula and self._complete(change(self.zero_formula), 0)
        return self.but(formula=self._complete(change(self.formula), -1), zero_formula=first)

    def without(self, columns: Collection[str]) -> "ModelSpec":
        """Less every term that uses one of the columns."""

        def shorter(terms: Terms) -> Terms | None:
            kept = terms.keeping(term for term in terms.fixed if set(term.columns).isdisjoint(columns))
            return kept if kept.fixed or kept.intercept else None

        spec = self.but(**{key: for_each(shorter, getattr(self, key)) for key in BESIDE})
        spec = spec.changing_formulas(lambda terms: terms.without(columns))
        return spec.but(anisotropy=spec.anisotropy and spec.has_fields)

    def without_idle_knots(self) -> "ModelSpec":
        knots = {name: at for name, at in (self.smooth_knots or {}).items() if name in self.smoothed}
        return self.but(smooth_knots=knots or None)

    def _complete(self, terms: Terms, part: int) -> Terms:
        """A part with no fixed term needs an intercept, unless a walk that may start anywhere gives it a level."""
        walks = each_of(self.time_varying)[part] and self.time_varying_type == "rw"
        return terms.in_order() if terms.fixed or walks else replace(terms, intercept=True)


def for_each(function: Callable[[Any], Any], value: Any) -> Any:
    """Applied to a value, or to each of a pair. A blank gives None."""
    if isinstance(value, tuple):
        return tuple(for_each(function, each) for each in value)
    return function(value) if value else None


def _shown(value: object) -> str:
    return " / ".join("on" if each is True else str(each or "off") for each in each_of(value))
