"""The engine's maps in their forms for a GPU, and their way there."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine.crossing import Crossing
from cpueflow.engine.gpu import batch
from cpueflow.engine.gpu.gathered import Gathered
from cpueflow.engine.gpu.kernel import Kernel
from cpueflow.engine.joint import Joint, Maps
from cpueflow.engine.pattern import incidence
from cpueflow.engine.products import Pairs
from cpueflow.engine.runtime import jax

jax.tree_util.register_dataclass(Joint)
jax.tree_util.register_dataclass(Pairs)
_gram_each = Kernel(jax.vmap(Maps.gram, in_axes=(None, 0)))


class GatheredCrossing(NamedTuple):
    """A `Crossing` that only gathers."""

    values: Any
    points: Any
    partners: Any
    """The two ends of each link."""
    by_partner: Gathered | None
    """Sums over each partner's links. None where there are no links."""

    @classmethod
    def of(cls, crossing: Crossing) -> "GatheredCrossing":
        links = crossing.links
        by_partner = incidence(links.indices, np.arange(links.nnz), (links.shape[1], links.nnz)).astype(float)
        values = np.asarray(crossing.values)
        return cls(values, crossing.points, links.indices, Gathered.of(by_partner) if links.nnz else None)

    def times(self, coefficients: Any) -> Any:
        return self.values @ coefficients

    def summed(self, by_point: Any) -> Any:
        return by_point @ self.values

    def with_partners(self, sums: Any) -> Any:
        weighted = sums[:, None] * self.values[self.points]
        return self.by_partner @ weighted if self.by_partner else weighted

    def along_links(self, of_partners: Any) -> Any:
        return (self.values[self.points] * of_partners[self.partners]).sum(1)

    def with_itself(self, sums: Any) -> Any:
        return self.values.T * sums @ self.values

    def at_points(self, inner: Any) -> Any:
        return (self.values @ inner * self.values).sum(1)


def upload(tree: Any) -> Any:
    return jax.device_put(jax.tree.map(_gathering, tree))


def gram(maps: Maps, weights: np.ndarray) -> np.ndarray:
    return batch.ask(_gram_all, id(maps), (maps, weights))


def _gram_all(requests: list[tuple[Maps, np.ndarray]]) -> Any:
    return _gram_each(requests[0][0], jax.device_put(np.stack([weights for _, weights in requests])))


def _gathering(leaf: Any) -> Any:
    if isinstance(leaf, Crossing):
        return GatheredCrossing.of(leaf)
    return Gathered.of(leaf) if sparse.issparse(leaf) else leaf
