"""What a model is, apart from its rows."""

from dataclasses import dataclass, replace
from typing import Any

from cpueflow.errors import UserError, suggest
from cpueflow.model.families import FAMILIES
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import Formula, parse
from cpueflow.model.terms.mesh import Mesh

_STRUCTURES = ("off", "iid", "ar1")


@dataclass(frozen=True)
class Spec:
    formula: str
    family: str
    offset: str | None = None
    zero_formula: str | None = None
    mesh: Mesh | None = None
    xy: tuple[str, ...] | None = None
    time: str | None = None
    spatial: bool = False
    spatiotemporal: str = "off"
    anisotropy: bool = False
    reml: bool = False

    def __post_init__(self) -> None:
        _choose("family", self.family, list(FAMILIES))
        _choose("spatiotemporal", self.spatiotemporal, list(_STRUCTURES))
        family = FAMILIES[self.family]
        if self.zero_formula is not None and not family.two_part:
            raise UserError(f"zero_formula needs a two-part family, and {self.family} has one part.")
        if self.zero_formula is not None and family.inflated and parse(self.zero_formula).random:
            raise UserError("The zero part of zinb2 takes fixed effects only. Remove its random intercepts.")
        if self.reml and family.parts[-1] not in ("gaussian", "lognormal"):
            raise UserError(f"reml is for gaussian models and delta_lognormal's positive part, not {self.family}.")
        if self.has_field and not (isinstance(self.mesh, Mesh) and self.xy and len(self.xy) == 2):
            raise UserError("A spatial or spatio-temporal field needs mesh=Mesh(...) and xy=(x column, y column).")
        if self.spatiotemporal != "off" and not self.time:
            raise UserError("A spatio-temporal field needs time=, the name of the column of years.")

    @property
    def has_field(self) -> bool:
        return self.spatial or self.spatiotemporal != "off"

    @property
    def response(self) -> Expression:
        if (response := parse(self.formula).response) is None:
            raise UserError(f"The formula {self.formula!r} has no response. Write it as catch ~ terms.")
        return response

    @property
    def formulas(self) -> list[Formula]:
        """One a part."""
        family, main = FAMILIES[self.family], parse(self.formula)
        zero = main if self.zero_formula is None else parse(self.zero_formula)
        return [replace(zero, random=()) if family.inflated else zero, main][-len(family.parts) :]

    @property
    def columns(self) -> list[str]:
        """Every column that it reads."""
        names = [column for formula in self.formulas for column in formula.columns]
        names += Expression.parse(self.offset).columns if self.offset else ()
        names += self.xy if self.has_field and self.xy else ()
        return list(dict.fromkeys(names + ([self.time] if self.time else [])))


def _choose(setting: str, value: Any, choices: list[str]) -> None:
    if value not in choices:
        raise UserError(f"{setting} cannot be {value!r}. {suggest(str(value), choices)}")
