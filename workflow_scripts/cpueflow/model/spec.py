"""What a model is, apart from its rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.model import priors
from cpueflow.model.families import FAMILIES, Family
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.formula.contrasts import CONTRASTS, Coding
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import Terms

if TYPE_CHECKING:  # A configuration is checked without loading polars.
    from cpueflow.model.meshes.mesh import Mesh

PER_PART = ("spatial", "spatiotemporal", "share_range", "spatial_varying", "time_varying")
"""These take one value, or a pair with one for each part."""
_NAMES_IN_R = {
    "nbinom1": "nb1",
    "nbinom2": "nb2",
    "nbinom2_mix": "nb2_mix",
    "truncated_nbinom1": "truncated_nb1",
    "truncated_nbinom2": "truncated_nb2",
    "delta_truncated_nbinom1": "hurdle_nb1",
    "delta_truncated_nbinom2": "hurdle_nb2",
    "delta_poisson_link_gamma": "delta_gamma_poisson_link",
    "delta_poisson_link_lognormal": "delta_lognormal_poisson_link",
}


@dataclass(frozen=True)
class PartSpec:
    """One part's predictor."""

    number: int
    formula: Terms
    """Its offsets are all of the part's."""
    spatial: bool = False
    spatiotemporal: str = "off"
    share_range: bool = True
    spatial_varying: Terms | None = None
    time_varying: Terms | None = None
    offset_errors: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        formulas = (self.formula, self.spatial_varying, self.time_varying)
        return [column for formula in formulas if formula for column in formula.columns]


@dataclass(frozen=True)
class Spec:
    formula: str
    family: str
    """Where rows have different families, one of those with the most parts."""
    offset: str | None = None
    zero_formula: str | None = None
    mesh: "Mesh | None" = None
    xy: tuple[str, ...] | None = None
    time: str | None = None
    spatial: bool | tuple[bool, ...] = False
    spatiotemporal: str | tuple[str, ...] = "off"
    anisotropy: bool = False
    reml: bool | tuple[bool, ...] = False
    share_range: bool | tuple[bool, ...] = True
    spatial_varying: str | tuple[str | None, ...] | None = None
    time_varying: str | tuple[str | None, ...] | None = None
    time_varying_type: str = "rw"
    censored: str | None = None
    dispersion_formula: str | None = None
    smooth_knots: dict[str, list[float]] | None = None
    ordered: tuple[str, ...] = ()
    contrasts: tuple[str, ...] = Coding.contrasts
    robust_errors: bool = False
    family_by: str | None = None
    families: dict[str, str] | None = None
    """By the name of each level of `family_by`."""
    category: str | None = None
    factors: int | None = None
    share_dispersion: bool = False
    extra_time: tuple[Any, ...] = ()
    priors: dict[str, Any] | None = None
    fixed: dict[str, Any] | None = None
    tied: tuple[list[str], ...] = ()
    trials: str | None = None
    censored_upper: str | None = None
    offset_errors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        choose_family(self.family)
        self._check_blocks()
        choose("time_varying_type", self.time_varying_type, ["rw", "rw0", "ar1"])
        if len(self.contrasts) != 2:
            raise UserError('contrasts must name those of plain factors and of ordered ones, as in ("sum", "poly").')
        for kind in self.contrasts:
            choose("contrasts", kind, CONTRASTS)
        family = FAMILIES[self.family]
        if self.zero_formula is not None and not family.two_part:
            raise UserError(f"zero_formula needs a two-part family, and {self.family} has one part.")
        if isinstance(self.reml, tuple) and len(self.reml) != len(family.part_names):
            raise UserError(f"reml has {len(self.reml)} values. Give one, or one for each part of {self.family}.")
        if len(family.separate) == 1 and self.is_restricted(0) != self.is_restricted(-1):
            raise UserError(f"The parts of {self.family} are fitted together, so reml must be the same in both.")
        for setting in ("priors", "fixed"):
            priors.check(setting, getattr(self, setting) or {}, len(family.part_names))
        self._check_known_by_row()
        if self.extra_time and not self.time:
            raise UserError("extra_time needs time=, the name of the column of years.")
        if conflict := family_conflict(self.family, vars(self)):
            raise UserError(conflict)
        for part in self.parts:
            choose("spatiotemporal", part.spatiotemporal, ["off", "iid", "ar1", "rw"])
        if self.has_field and not (self.mesh and self.xy and len(self.xy) == 2):
            raise UserError("A spatial or spatio-temporal field needs mesh=Mesh(...) and xy=(x column, y column).")
        if self.has_field and self.anisotropy and self.mesh and self.mesh.barrier is not None:
            raise UserError("A barrier cannot be combined with anisotropy. Leave out one of them.")
        if self.has_timed_terms and not self.time:
            raise UserError(
                "A spatio-temporal field or a time-varying coefficient needs time=, the name of the column of years."
            )

    def _check_blocks(self) -> None:
        if (self.families is None) != (self.family_by is None):
            raise UserError(
                "family_by names the column by which rows take their family, and family then gives one for each of "
                'its levels, as in family={"observer": "nb2", "logbook": "zinb2"}, family_by="source". Give both.'
            )
        names = list(dict.fromkeys((self.families or {}).values()))
        kinds = {type(FAMILIES[name].zeros) for name in names}
        if len(kinds - {type(None)}) > 1 or (PoissonLink in kinds and len(kinds) > 1):
            raise UserError(
                f"The families {listing(names)} cannot share their predictors. Those of two parts must all be "
                "hurdle or delta families, or all zinb2, and a Poisson link goes only with another."
            )
        if len(names) > 1 and any(FAMILIES[name].censored for name in names):
            raise UserError("censored_poisson needs all rows to have one family.")
        if self.share_dispersion and self.category is None:
            raise UserError("share_dispersion gives the categories one dispersion, so it needs category=.")
        if self.category is not None and self.category == self.time:
            raise UserError(f"category and time are both {self.time!r}. Give each a column of its own.")
        if self.factors and not (self.category and any(p.spatial or p.spatiotemporal != "off" for p in self.parts)):
            raise UserError("factors needs category=, and spatial or spatio-temporal fields for them to load on.")

    def _check_known_by_row(self) -> None:
        if (self.trials or self.censored_upper) and self.block_columns:
            raise UserError(
                f"{'trials' if self.trials else 'censored_upper'} cannot be combined with family_by. "
                "With category, it needs share_dispersion=True."
            )

    def is_restricted(self, part: int) -> bool:
        """Whether it is fitted by REML. In a delta-lognormal model, that usually means the positive part alone."""
        if isinstance(self.reml, tuple):
            return self.reml[part]
        return self.reml and not (part == 0 and self.family == "delta_lognormal")

    @property
    def block_columns(self) -> list[str]:
        """Rows that differ in one of these have different dispersions."""
        names = self.family_by, None if self.share_dispersion else self.category
        return list(dict.fromkeys(name for name in names if name is not None))

    @cached_property
    def parts(self) -> list[PartSpec]:
        family, main = FAMILIES[self.family], parse(self.formula)
        zero = None if self.zero_formula is None else parse(self.zero_formula)
        formulas = terms_of_parts(family, replace(main, offsets=()), zero)
        offsets = main.offsets + ((Expression.parse(self.offset),) if self.offset is not None else ())
        taker = family.zeros.offset_part if family.zeros else 0
        formulas[taker] = replace(formulas[taker], offsets=formulas[taker].offsets + offsets)
        parts = [PartSpec(k + 1, formula, **self._settings_of(k)) for k, formula in enumerate(formulas)]
        parts[taker] = replace(parts[taker], offset_errors=self.offset_errors)
        return parts

    def _settings_of(self, part: int) -> dict[str, Any]:
        given = {name: setting_of_part(FAMILIES[self.family], getattr(self, name), part) for name in PER_PART}
        settings = {name: value for name, value in given.items() if value is not None}
        return settings | {name: plain_terms(name, settings.get(name)) for name in ("spatial_varying", "time_varying")}

    @property
    def has_field(self) -> bool:
        return any(part.spatial or part.spatiotemporal != "off" or part.spatial_varying for part in self.parts)

    @property
    def has_timed_terms(self) -> bool:
        return any(part.spatiotemporal != "off" or part.time_varying for part in self.parts)

    @property
    def is_serial(self) -> bool:
        """Whether some term follows on from one time step to the next."""
        return any(part.spatiotemporal in ("ar1", "rw") or part.time_varying for part in self.parts)

    @property
    def response(self) -> Expression:
        if (response := parse(self.formula).response) is None:
            raise UserError(f"The formula {self.formula!r} has no response. Write it as catch ~ terms.")
        return response

    @property
    def formulas(self) -> list[Terms]:
        """One a part."""
        return [part.formula for part in self.parts]

    @property
    def coding(self) -> Coding:
        return Coding(self.ordered, self.contrasts)

    @property
    def dispersion(self) -> Terms | None:
        return plain_terms("dispersion_formula", self.dispersion_formula)

    @property
    def columns(self) -> list[str]:
        """Every column that it reads."""
        response = parse(self.formula).response
        names = [*(response.columns if response else ()), *(name for part in self.parts for name in part.columns)]
        names += self.dispersion.columns if self.dispersion else ()
        names += [name for text in (self.censored, self.trials) if text for name in Expression.parse(text).columns]
        names += self.offset_errors
        names += self.xy if self.has_field and self.xy else ()
        names += filter(None, [self.time, self.family_by, self.category, self.censored_upper])
        return list(dict.fromkeys(names))


def terms_of_parts(family: Family, main: Terms, zero: Terms | None) -> list[Terms]:
    """By default the first of two parts has the main terms: less the offsets, and in zinb2 less the random effects."""
    if not family.two_part:
        return [main]
    shared = replace(main, random=(), slopes=(), offsets=()) if family.inflated else replace(main, offsets=())
    return [zero or shared, main]


def setting_of_part(family: Family, value: Any, part: int) -> Any:
    """One value serves both parts, but for the extra zeros of zinb2, which get only what a pair gives them."""
    if isinstance(value, tuple):
        return value[part]
    return None if part == 0 and family.inflated else value


def family_conflict(name: str, settings: Mapping[str, Any]) -> str | None:
    """What is wrong, if the family would have to ignore a setting or lacks one."""
    family, parts = FAMILIES[name], len(FAMILIES[name].part_names)
    for key in PER_PART:
        if isinstance(settings[key], tuple) and len(settings[key]) != parts:
            count = "is one part" if parts == 1 else "are two parts"
            return (
                f"{key} has {len(settings[key])} values, and there {count} in {name}. Give one, or one for each part."
            )
    if family.censored and settings["censored"] is None:
        return 'censored_poisson needs censored, the rows whose catch is a lower bound, as in "baits < 0.02*hooks".'
    if settings["censored"] is not None and not family.censored:
        return f"censored needs the family censored_poisson, not {name}."
    if settings["censored_upper"] and not family.censored:
        return "censored_upper needs the family censored_poisson, and censored."
    if settings["trials"] and not family.is_presence:
        return f"trials needs a binomial family, not {name}."
    return None


def plain_terms(setting: str, text: str | None) -> Terms | None:
    """A formula of fixed terms alone."""
    if text is None:
        return None
    formula = parse(text)
    if formula.response or not formula.is_plain:
        raise UserError(
            f"{setting} cannot be {text!r}: it takes no response, offset, random effect or penalised smooth. "
            "Write ordinary terms, and ns(x, 3) for a curve."
        )
    return formula


def choose_family(name: Any) -> Family:
    if isinstance(name, str) and name in _NAMES_IN_R:
        raise UserError(f"family cannot be {name!r}. Here it is called {_NAMES_IN_R[name]!r}.")
    choose("family", name, FAMILIES)
    return FAMILIES[name]


def choose(setting: str, value: Any, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise UserError(f"{setting} cannot be {value!r}. {suggest(str(value), choices)}")
