"""What the engine needs of a likelihood."""

from collections.abc import Hashable, Sequence
from itertools import combinations_with_replacement
from types import ModuleType
from typing import Any, Protocol


class Loss(Hashable, Protocol):
    """A row's log density is `constant` − `loss`."""

    @property
    def fingerprint(self) -> str:
        """Differs between any two losses, and changes with their code. Their derivatives are stored under it."""

    @property
    def quadratic(self) -> bool:
        """Whether it is quadratic in the predictors, so that a Newton step of any length is safe."""

    @property
    def identity_link(self) -> bool:
        """Whether the predictor is on the response's own scale, where no value makes a response certain."""

    @property
    def by_information(self) -> bool:
        """Whether the Hessian is built from `information`, in place of the loss's own curvature."""

    def information(self, xp: ModuleType, y: Any, psi: Any) -> Any:
        """The expected curvature in a lone predictor. It is never negative, and the same at any value of that."""

    def loss(self, xp: ModuleType, links: Sequence[Any], y: Any, psi: Any, censored: Any) -> Any: ...

    def constant(self, y: Any, psi: Any) -> tuple[Any, ...]:
        """The part that no predictor enters, then its derivative in each of ψ. It is zero unless `has_constant`."""

    def has_constant(self, y: Any, censored: Any) -> Any: ...

    def fault(self, psi: Any) -> str | None: ...


def part_pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of predictors that a row has a weight for, in their order."""
    return list(combinations_with_replacement(range(count), 2))
