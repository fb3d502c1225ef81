"""The columns that a fleet's formulas name: each is put in its role's name, and one that has none is refused."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from cpueflow.config.base import Section
from cpueflow.config.layers import Layer, naming
from cpueflow.config.preparing import ERA, UNDER_REPORTING
from cpueflow.config.reading import Columns, listed
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, suggest
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.syntax import Node, parse_tree
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.spec import plain_terms
from cpueflow.specify.model_spec import BESIDE, EXPRESSIONS, FORMULAS, for_each

S = TypeVar("S", bound=Section)
_MADE = ("cluster", "pc1", "pc2", ERA, UNDER_REPORTING, "x_km", "y_km")


class ColumnNames:
    def __init__(self, fleet: Fleet, layers: Sequence[Layer]) -> None:
        self.fleet, self.layers, self.present = fleet, layers, fleet.prepared_columns(fleet)
        in_some = [name for source in fleet.sources for name in source.canonical_columns()]
        # A role that is not mapped is no mistake: its terms are left out.
        self.known = sorted({*Columns.model_fields, *in_some, *self.present, *fleet.derived, *_MADE} - {"targets"})
        source = fleet.contributions[0]
        converted = {"date", "effort"} if source.reading.effort_multiplier else {"date"}
        self.goes_into = {header: role for role, own in reversed(source.headers.items()) for header in own}
        whole = [(own[0], role) for role, own in source.headers.items() if len(own) == 1 and role not in converted]
        self.held_by = dict(reversed(whole))

    def in_roles(self) -> Fleet:
        fleet = self.fleet
        knots = {self._role(name): at for name, at in (fleet.model.smooth_knots or {}).items()}
        model = self._section(fleet.model, "model").but(time=self._role(fleet.model.time), smooth_knots=knots or None)
        model = model.but(censored_upper=model.censored_upper and self._role(model.censored_upper))
        for key in ("leave_out", "time", "equal_strata", "censored_upper"):
            with naming(self.layers, "model", key):
                self._require([name for name in listed(getattr(model, key)) if name], must_be_mapped=key != "leave_out")
        if fleet.grid.mask:  # Its columns are the grid's, which are not known yet.
            with naming(self.layers, "grid", "mask"):
                Expression.parse(fleet.grid.mask)
        compared = fleet.selection.compared_structures.items()
        structures = {name: self._section(each, "selection", "structures", name) for name, each in compared}
        selection = fleet.selection.but(
            structures=fleet.selection.structures | structures,
            family_model=self._section(fleet.selection.family_model, "selection", "family_model"),
        )
        return fleet.but(
            model=model, selection=selection, mixture=fleet.mixture and self._section(fleet.mixture, "mixture")
        )

    def _section(self, section: S, *place: str) -> S:
        texts = {}
        for key in (key for key in (*FORMULAS, *EXPRESSIONS) if getattr(section, key, None)):
            with naming(self.layers, *place, key):
                texts[key] = for_each(partial(self._text, key), getattr(section, key))
        return section.but(**texts)

    def _text(self, key: str, text: str) -> str:
        if (tree := self._renamed(parse_tree(text))) != parse_tree(text):
            text = str(tree)
        if key in BESIDE:
            plain_terms(key, text)
        read = Expression.parse(text) if key in EXPRESSIONS else parse(text)
        response = read.response if isinstance(read, Terms) else None
        self._require([*(response.columns if response else ()), *read.columns], must_be_mapped=key in EXPRESSIONS)
        return text

    def _renamed(self, node: Node) -> Node:
        if node.kind == "name":
            return replace(node, value=self._role(node.value))
        start = 1 if node.is_operator("=") else 0  # An argument's name is no column.
        return replace(node, arguments=(*node.arguments[:start], *map(self._renamed, node.arguments[start:])))

    def _role(self, name: str) -> str:
        return name if name in self.known else self.held_by.get(name.casefold(), name)

    def _require(self, names: Sequence[str], must_be_mapped: bool) -> None:
        for name in names:
            if name in self.known:
                if must_be_mapped and name not in self.present:
                    raise UserError(f"{name!r} is not mapped. Name its column under `columns:`.")
            elif role := self.goes_into.get(name.casefold()):
                raise UserError(
                    f"{name!r} goes into {role}, and is not kept as it stands in the files. Write {role} in its place."
                )
            else:
                raise UserError(
                    f"{name!r} is no role, covariate or derived factor. {suggest(name, self.known)} "
                    f"If it is a column of the data, list it beside `columns:`, as in `covariates: [{name}]`."
                )
