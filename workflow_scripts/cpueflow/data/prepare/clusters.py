"""Targeting clusters: k-means on the proportions of the target species in each row's catch."""

from typing import Any

import numpy as np
import polars as pl

from cpueflow.config.preparing import MOST_CLUSTERS, Clusters
from cpueflow.core import seeds
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.expected_catch import codes_of

NO_TARGET_CATCH = "no target catch"
Centres = dict[str, dict[str, float]]
"""For each cluster's name, each species' proportion."""

# The centres of a handful of clusters are settled long before this many rows.
_MOST_ROWS = 200_000
_MOST_TO_COUNT_BY = 5_000
_LEAST_A_CLUSTER = 10
_ROUNDS = 10


def _shares(rows: pl.DataFrame, settings: Clusters) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The species, each row's total catch of them, and their shares in the rows that have one."""
    columns = pl.col(names := settings.species(rows.columns)).cast(pl.Float64)
    if settings.by == "trip" and "trip" in rows:
        columns = pl.when(pl.col("trip").is_not_null()).then(columns.sum().over("trip")).otherwise(columns).name.keep()
    species, catches = [name.removeprefix("species_") for name in names], rows.select(columns).to_numpy()
    total = catches.sum(axis=1)
    return species, total, np.round(catches[total > 0] / total[total > 0, None], 9)


def assign_clusters(rows: pl.DataFrame, centres: Centres, settings: Clusters) -> pl.Series:
    """Each row's cluster, or null if a catch is missing."""
    species, total, shares = _shares(rows, settings)
    if odd := [name for name, centre in centres.items() if sorted(centre) != species]:
        raise UserError(
            f"clusters.centres: the centre {odd[0]!r} has {listing(sorted(centres[odd[0]]))}, but the targets are "
            f"{listing(species)}. Restore the targets, or remove the centres or the pin to cluster afresh."
        )
    names = sorted(centres)
    codes = np.full(len(rows), len(names))
    if names:
        points = shares ** (1 / settings.root)
        middles = np.array([[centres[name][one] for one in species] for name in names]) ** (1 / settings.root)
        distances = np.column_stack([((points - middle) ** 2).sum(axis=1) for middle in middles])
        codes[total > 0] = distances.argmin(axis=1)
        if settings.habits and "vessel" in rows and len(points):
            own = pl.int_range(pl.len())  # Rows share this label if their proportions are of the same catch.
            if settings.by == "trip" and "trip" in rows:
                own = pl.coalesce(-pl.col("trip").rank("dense").cast(pl.Int64), own)
            owners = rows.select("vessel", "year", own=own).filter(total > 0)
            codes[total > 0] = _by_habit(owners, distances, len(species) - 1)
    if empty := int((total == 0).sum()):
        tell(Kind.NO_TARGET_CATCH, empty=empty)
    return pl.Series("cluster", [*names, NO_TARGET_CATCH]).gather(codes).set(pl.Series(np.isnan(total)), None)


def _by_habit(owners: pl.DataFrame, distances: np.ndarray, dimensions: int) -> np.ndarray:
    """Each catch's likeliest cluster, given also those of its vessel's other catches that year.

    How well one catch predicts another is estimated from the fleet, so this does nothing if vessels switch freely.
    """
    _, first, back = np.unique(codes_of(owners, "year", "own"), return_index=True, return_inverse=True)
    seasons, distances = codes_of(owners, "vessel", "year")[first], distances[first]
    labels, number = distances.argmin(axis=1), distances.shape[1]
    variance = distances.min(axis=1).mean() / dimensions + 1e-12
    for _ in range(_ROUNDS):
        own = np.eye(number)[labels]
        others = np.column_stack([np.bincount(seasons, each) for each in own.T])[seasons] - own
        others /= np.maximum(others.sum(axis=1, keepdims=True), 1)
        together = others.T @ own + 1 / number
        prior = others @ (together / together.sum(axis=1, keepdims=True))
        labels = np.argmax(np.log(prior + 1e-12) - distances / (2 * variance), axis=1)
    return labels[back]


def component(rows: pl.DataFrame, settings: Clusters, name: str) -> pl.Series:
    """pc1, pc2 and so on, of the shares' square roots (Winker and others 2013). A row with no target catch has 0."""
    _, total, shares = _shares(rows, settings)
    scores = np.where(np.isnan(total), np.nan, 0)
    if len(shares):
        centred = np.sqrt(shares) - np.sqrt(shares).mean(axis=0)
        axis = np.linalg.eigh(centred.T @ centred)[1][:, -int(name.removeprefix("pc"))]
        scores[total > 0] = np.round(centred @ axis * np.sign(axis[np.abs(axis).round(6).argmax()]), 6)
    return pl.Series(name, scores).fill_nan(None)


def find_centres(rows: pl.DataFrame, settings: Clusters, seed: int) -> Centres:
    """The centres do not depend on the order of the rows or of the species."""
    if settings.centres:
        return settings.centres
    species, _, shares = _shares(rows, settings)
    rng = seeds.stream(seed, "clusters")
    counted = pl.DataFrame(shares, orient="row").group_by(pl.all()).len().sort(pl.all()).to_numpy()
    points, weights = _thinned(counted[:, :-1] ** (1 / settings.root), counted[:, -1], _MOST_ROWS, rng)
    if settings.number == "auto":
        number = _best_number(*_thinned(points, weights, _MOST_TO_COUNT_BY, rng), settings.restarts, rng)
    elif (number := min(settings.number, len(points))) < settings.number:
        tell(Kind.FEWER_CLUSTERS, number=number, asked=settings.number)
    if number == 0:
        return {}
    middles = np.round(_k_means(points, weights, number, settings.restarts, rng).cluster_centers_, 6) + 0.0
    found = middles**settings.root
    centres: Centres = {}
    for centre in sorted(found.tolist(), key=max, reverse=True):
        centres[_name(centre, species, centres)] = dict(zip(species, centre, strict=True))
    return dict(sorted(centres.items()))


def _thinned(
    points: np.ndarray, weights: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    if len(points) <= most:
        return points, weights
    drawn = rng.multinomial(most, weights / weights.sum())
    return points[drawn > 0], drawn[drawn > 0]


def _k_means(points: np.ndarray, weights: np.ndarray, number: int, restarts: int, rng: np.random.Generator) -> Any:
    from sklearn.cluster import KMeans  # Slow to import.

    k_means = KMeans(number, n_init=restarts, random_state=rng.integers(2**31), tol=1e-8)
    return k_means.fit(points, sample_weight=weights)


def _best_number(points: np.ndarray, weights: np.ndarray, restarts: int, rng: np.random.Generator) -> int:
    """By the BIC of round normal clusters of one spread, with each point in its nearest. It splits no round cloud."""
    count, species = points.shape

    def bic(number: int) -> float:
        found = _k_means(points, weights, number, restarts, rng)
        sizes = np.bincount(found.labels_, weights) / weights.sum()
        # Shares sum to 1, so they spread in one dimension fewer than there are species.
        deviance = (species - 1) * np.log(found.inertia_ / weights.sum() + 1e-12) - 2 * sizes @ np.log(sizes)
        return count * deviance + number * species * np.log(count)

    most = min(MOST_CLUSTERS, max(count // _LEAST_A_CLUSTER, 2), count)
    return min(range(1, most + 1), key=bic, default=0)


def _name(centre: list[float], species: list[str], taken: Centres) -> str:
    """The dominant species; where a purer cluster has that name, the first two."""
    first, second, *_ = (species[k] for k in np.argsort(np.negative(centre), kind="stable"))
    names = [first, f"{first}+{second}", *(f"{first}+{second} {k + 2}" for k in range(len(taken)))]
    return next(name for name in names if name not in taken)
