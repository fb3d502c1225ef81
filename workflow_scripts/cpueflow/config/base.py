"""What every section of a configuration has in common."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict

T = TypeVar("T")


def _in_order(limits: Any) -> Any:
    if None not in limits and limits[0] > limits[1]:
        raise ValueError(f"put the smaller number first: write [{limits[1]:g}, {limits[0]:g}]")
    return limits


Between = Annotated[tuple[T, T], AfterValidator(_in_order)]
"""The least and the greatest value."""


class Section(BaseModel):
    """A block of settings that refuses unknown keys, and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def but(self, **changes: Any) -> Self:
        """A copy with these values, which are not validated."""
        return self.model_copy(update=changes)
