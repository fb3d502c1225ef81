"""The selected model on one line, for the console and the trace."""

from typing import Any


def in_words(selected: dict[str, Any]) -> str:
    model = selected["model"]
    parts = [f"{selected['name']} ({selected['family']}): {selected['formula']}"]
    if model["zero_formula"] not in (None, model["formula"]):
        parts.append(f"zero part ~ {model['zero_formula']}")
    if model["spatial"]:
        parts.append("a spatial field")
    if model["spatiotemporal"] != "off":
        parts.append(f"{model['spatiotemporal']} yearly fields")
    return "; ".join(parts)
