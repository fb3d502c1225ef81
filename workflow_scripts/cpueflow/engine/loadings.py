"""Terms whose effects are multiplied by parameters, so that a few of them serve rows of many labels.

Each such term is a predictor of its own, so the matrices stay fixed. A row's *link*, which its loss reads, is a plain
predictor plus its terms' predictors times their loadings. All that is summed over the rows follows by the chain rule.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cpueflow.engine.loss import part_pairs


@dataclass(frozen=True, eq=False)
class Loadings:
    """With no loaded term, the predictors are the links, and each method gives back what it is given."""

    links: int
    owners: tuple[int, ...]
    """The link that each loaded term adds to."""
    values: Any
    """(loaded terms, rows)"""

    @cached_property
    def _predictors(self) -> list[tuple[int, Any]]:
        """The link of each, and what multiplies it."""
        return [*((k, 1.0) for k in range(self.links)), *zip(self.owners, self.values, strict=True)]

    def _pair(self, first: int, second: int) -> int:
        return part_pairs(self.links).index((min(first, second), max(first, second)))

    def _pairs(self) -> list[tuple[int, Any]]:
        """For each pair of predictors, their pair of links and the product of their multipliers."""
        pairs = ((self._predictors[j], self._predictors[k]) for j, k in part_pairs(len(self._predictors)))
        return [(self._pair(first, second), left * right) for (first, left), (second, right) in pairs]

    def to_links(self, predictors: Any) -> Any:
        """Both lie end to end."""
        if not self.owners:
            return predictors
        return _summed(self._predictors, predictors.reshape(len(self._predictors), -1), self.links).ravel()

    def slopes(self, in_links: Any) -> Any:
        """Derivatives in the predictors, from those in the links."""
        return _spread(self._predictors, in_links.reshape(self.links, -1)).ravel() if self.owners else in_links

    def weights(self, of_links: Any) -> Any:
        """A row for each pair of predictors, from one for each pair of links."""
        return _spread(self._pairs(), of_links) if self.owners else of_links

    def covariances(self, of_predictors: Any) -> Any:
        """Of the links, by pair. In both the variances are halved."""
        if not self.owners:
            return of_predictors
        return _summed(self._pairs(), of_predictors, len(part_pairs(self.links)))

    def scores(self, predictors: Any, first: Any, second: Any, following: tuple[Any, Any, Any] | None) -> Any:
        """Each row's derivative in each of its loadings, from the loss's `first` and `second` ones in the links.

        For the joint loss alone, `following` is None. For the objective, it holds the predictors' covariances, the
        log determinant's slopes in the links, and the adjoint's predictors.
        """
        xp, count = first.__array_namespace__(), len(self._predictors)
        predictors, first, scores = predictors.reshape(count, -1), first.reshape(self.links, -1), []
        for j, link in enumerate(self.owners, self.links):
            score = predictors[j] * first[link]
            if following:
                covariances, skews, moves = (
                    following[0],
                    following[1].reshape(first.shape),
                    following[2].reshape(count, -1),
                )
                score = score + predictors[j] * skews[link] - moves[j] * first[link]
                for k, (other, multiplier) in enumerate(self._predictors):
                    covariance = covariances[part_pairs(count).index((min(j, k), max(j, k)))] * (2 if j == k else 1)
                    score = score + second[self._pair(link, other)] * multiplier * (
                        covariance - predictors[j] * moves[k]
                    )
            scores.append(score)
        return xp.stack(scores)


def _spread(sources: list[tuple[int, Any]], rows: Any) -> Any:
    return rows.__array_namespace__().stack([multiplier * rows[source] for source, multiplier in sources])


def _summed(targets: list[tuple[int, Any]], rows: Any, count: int) -> Any:
    """The transpose of `_spread`."""
    sums: list[Any] = [0.0] * count
    for (target, multiplier), row in zip(targets, rows, strict=True):
        sums[target] = sums[target] + multiplier * row
    return rows.__array_namespace__().stack(sums)
