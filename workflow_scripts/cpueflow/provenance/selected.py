"""A model on one line, for the console and the trace."""

from typing import Any

from cpueflow.specify.model_spec import ModelSpec


def on_one_line(spec: ModelSpec) -> str:
    zero_part = f"zero part ~ {spec.zero_formula.text}" if spec.zero_formula else None
    return "; ".join(filter(None, [spec.text, zero_part, ", ".join(spec.structure())]))


def in_words(selected: dict[str, Any]) -> str:
    return f"{selected['name']} ({selected['family']}): {on_one_line(ModelSpec.of(selected['model']))}"
