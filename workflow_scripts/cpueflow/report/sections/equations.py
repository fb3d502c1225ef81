"""The final model as equations, each followed by the meaning of its symbols."""

from collections.abc import Iterator

from cpueflow.model.families.zeros import Hurdle, PoissonLink
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.formula.variables import Variable
from cpueflow.report.wording import PARTS, in_words
from cpueflow.report.writer import Writer
from cpueflow.specify.model_spec import ModelSpec

_NB1 = "a negative binomial distribution with mean μ and variance μ(1 + φ)"
_NB2 = "a negative binomial distribution with mean μ and variance μ + μ²/φ"
_GAMMA = "a gamma distribution with mean μ and shape φ"
_LOGNORMAL = "a lognormal distribution with mean μ, whose logarithm has the standard deviation σ"
_MIXED = ", but for an estimated share of extreme catches whose mean is a multiple of μ"
_CHANCE_LINKS = {"binomial": "logit(p)", "binomial_cloglog": "log(−log(1 − p))"}
_DISTRIBUTIONS = {
    "gaussian": "a normal distribution with mean μ and standard deviation σ",
    "student": "Student's t distribution with centre μ and scale σ",
    **dict.fromkeys(_CHANCE_LINKS, "a Bernoulli distribution with the probability p"),
    "poisson": "a Poisson distribution with mean μ",
    "censored_poisson": "a Poisson distribution with mean μ",
    "tweedie": "a Tweedie distribution with mean μ, and a variance of φ times a power of μ between 1 and 2",
    **dict.fromkeys(("nb1", "hurdle_nb1"), _NB1),
    **dict.fromkeys(("nb2", "hurdle_nb2", "zinb2"), _NB2),
    **dict.fromkeys(("gamma", "delta_gamma", "delta_gamma_poisson_link"), _GAMMA),
    **dict.fromkeys(("lognormal", "delta_lognormal", "delta_lognormal_poisson_link"), _LOGNORMAL),
    **dict.fromkeys(("gengamma", "delta_gengamma"), "a generalised gamma distribution with mean μ"),
    "truncated_nb1": f"{_NB1}, truncated at zero",
    "truncated_nb2": f"{_NB2}, truncated at zero",
    "nb2_mix": f"{_NB2}{_MIXED}",
    **dict.fromkeys(("gamma_mix", "delta_gamma_mix"), f"{_GAMMA}{_MIXED}"),
    **dict.fromkeys(("lognormal_mix", "delta_lognormal_mix"), f"{_LOGNORMAL}{_MIXED}"),
}
_SYMBOLS = {
    "β_{0}": "β₀ is the intercept",
    "f(": "f is a curve that is fitted to the data",
    "u(": "u is a normal random effect, with a value for each level of its group",
    "ω": "ω is a spatial field at the position s",
    "ε": "ε is a spatio-temporal field at the position s in the time step t",
    "ζ": "ζ is a random field that makes a coefficient vary with the position s",
    "γ": "γ is a coefficient that varies with the time step t",
    "log(r)": "r is the share of the catch that the record reports",
    "offset(": "an offset has a coefficient of 1",
}
_THROUGH_TIME = {"ar1": "ε(s, t) = ρ ε(s, t − 1) + √(1 − ρ²) δ(s, t)", "rw": "ε(s, t) = ε(s, t − 1) + δ(s, t)"}


def write(model: ModelSpec, paper: Writer) -> None:
    opening, links, mean = _form(model)
    sides = [" + ".join(_predictor(model, part)) for part in range(len(links))]
    paper.text(opening)
    for link, side in zip(links, sides, strict=True):
        paper.equation(f"{link} = {side}")
    if model.dispersion_formula and (terms := model.dispersion_formula.fixed):
        paper.equation(" + ".join(["log(dispersion) = β_{0}", *map(_term, terms)]))
    if mean:
        paper.equation(mean)
    names = [PARTS.get(name, name) for name in model.distribution.part_names]
    meanings = [meaning for symbol, meaning in _SYMBOLS.items() if any(symbol in side for side in sides)]
    paper.text(
        f"Here {'; '.join(meanings)}." if meanings else "",
        "A variable's name stands for its effect: a coefficient for each level of a factor, or a slope for a number.",
        f"The first equation is the {names[0]} part and the second the {names[-1]} part, each with its own "
        "coefficients."
        if len(names) > 1
        else "",
    )
    kinds = dict.fromkeys(model.of_part("spatiotemporal", part) for part in range(len(links)))
    for kind in (kind for kind in kinds if kind in _THROUGH_TIME):
        carried = "with the correlation ρ" if kind == "ar1" else "whole"
        paper.text(f"Each time step's field carries over to the next {carried}, and an independent field δ is added:")
        paper.equation(_THROUGH_TIME[kind])


def _form(model: ModelSpec) -> tuple[str, list[str], str | None]:
    """A sentence on the distribution, the left side of each part's equation, and the expected catch."""
    family, distribution = model.distribution, _DISTRIBUTIONS[model.family]
    response = model.response.text
    subject = "catch" if response == "catch" else f"value of {in_words(response)}"
    if model.trials:
        opening = f"The catch in each record is binomial, with N trials ({_plain(model.trials.text)}) of probability p:"
        return opening, [_CHANCE_LINKS[model.family]], "expected catch = N p"
    if not family.two_part:
        link = _CHANCE_LINKS.get(model.family, "μ" if family.identity_link else "log(μ)")
        return f"The {subject} in each record follows {distribution}:", [link], None
    if family.inflated:
        opening = f"The {subject} is an extra zero with the probability z, and otherwise follows {distribution}:"
        return opening, ["logit(z)", "log(μ)"], "expected catch = (1 − z) μ"
    opening = f"The {subject} is positive with the probability p. A positive value follows {distribution}"
    if isinstance(family.zeros, PoissonLink):
        opening += ". Both come from n, the number of schools met, and w, the catch from each (Thorson 2018):"
        return opening, ["log(n)", "log(w)"], "p = 1 − exp(−n),   μ = n w / p,   expected catch = n w"
    if isinstance(family.zeros, Hurdle) and family.discrete:
        opening += ", with its zeros, whose probability is P₀, cut off:"
        return opening, ["logit(p)", "log(μ)"], "expected catch = p μ / (1 − P_{0})"
    return f"{opening}:", ["logit(p)", "log(μ)"], "expected catch = p μ"


def _predictor(model: ModelSpec, part: int) -> Iterator[str]:
    family, terms = model.distribution, model.parts[part]
    own = f"_{{{part + 1}}}" if family.two_part else ""
    if terms.intercept:
        yield "β_{0}"
    yield from map(_term, sorted(terms.fixed, key=lambda term: term.columns != ("year",)))
    yield from (f"u({_term(group)})" for group in terms.random)
    for each in terms.slopes:
        if each.effects.intercept:
            yield f"u({_term(each.group)})"
        yield from (f"u({_term(each.group)}) × {_term(term)}" for term in each.effects.fixed)
    if model.of_part("spatial", part):
        yield f"ω{own}(s)"
    if model.of_part("spatiotemporal", part) not in (None, "off"):
        yield f"ε{own}(s, t)"
    for key, symbol in (("spatial_varying", f"ζ{own}(s)"), ("time_varying", f"γ{own}(t)")):
        if formula := model.of_part(key, part):
            is_spatial_field = key == "spatial_varying" and model.of_part("spatial", part)
            if formula.intercept and not is_spatial_field:
                yield symbol
            yield from (f"{symbol} × {_term(term)}" for term in formula.fixed)
    if model.thinned:
        yield "log(r)"
    yield from (f"offset({_plain(offset.text)})" for offset in terms.offsets)
    if (offset := model.fitted_offset) and part == (family.zeros.offset_part if family.zeros else 0):
        yield f"offset({_plain(offset)})"


def _term(term: Term) -> str:
    def variable(each: Variable) -> str:
        if each.kind == "smooth":
            by = f" × {variable(each.by)}" if each.by else ""
            return f"f({', '.join(_plain(covariate.text) for covariate in each.covariates)}){by}"
        return f"f({_plain(each.expression.text)})" if each.kind in ("spline", "polynomial") else _plain(each.label)

    return " × ".join(map(variable, term.variables))


def _plain(text: str) -> str:
    """With no underscore left, a user's name cannot be taken for a subscript."""
    return in_words(text).replace("_", " ")
