"""The selected model on one line, for the console and the trace."""

from typing import Any

from cpueflow.config.modelling import Model
from cpueflow.selection.formulas import structure_in_brief


def in_words(selected: dict[str, Any]) -> str:
    model = selected["model"]
    parts = [f"{selected['name']} ({selected['family']}): {selected['formula']}"]
    if model["zero_formula"] not in (None, model["formula"]):
        parts.append(f"zero part ~ {model['zero_formula']}")
    if structure := structure_in_brief(Model.model_validate(model)):
        parts.append(structure)
    return "; ".join(parts)
