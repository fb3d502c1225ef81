"""Targeting clusters: k-means on the proportions of the target species in each row's catch."""

import numpy as np
import polars as pl

from cpueflow.config.preparing import Clusters
from cpueflow.core import seeds
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell

NO_TARGET_CATCH = "no target catch"
Centres = dict[str, dict[str, float]]
"""For each cluster's name, each species' proportion."""

# The centres of a handful of clusters are settled long before this many rows.
_MOST_ROWS = 200_000


def _shares(rows: pl.DataFrame, settings: Clusters) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The species, each row's total catch of them, and their shares in the rows that have one."""
    columns = pl.col(names := settings.species(rows.columns)).cast(pl.Float64)
    if settings.by == "trip" and "trip" in rows:
        columns = pl.when(pl.col("trip").is_not_null()).then(columns.sum().over("trip")).otherwise(columns).name.keep()
    species, catches = [name.removeprefix("species_") for name in names], rows.select(columns).to_numpy()
    total = catches.sum(axis=1)
    return species, total, np.round(catches[total > 0] / total[total > 0, None], 9)


def assign_clusters(rows: pl.DataFrame, centres: Centres, settings: Clusters | None = None) -> pl.Series:
    """Each row's nearest centre, or null if a catch is missing."""
    species, total, shares = _shares(rows, settings or Clusters())
    if odd := [name for name, centre in centres.items() if sorted(centre) != species]:
        raise UserError(
            f"clusters.centres: the centre {odd[0]!r} has {listing(sorted(centres[odd[0]]))}, but the targets are "
            f"{listing(species)}. Restore the targets, or remove the centres or the pin to cluster afresh."
        )
    names = sorted(centres)
    codes = np.full(len(rows), len(names))
    if names:
        distances = [((shares - [centres[name][one] for one in species]) ** 2).sum(axis=1) for name in names]
        codes[total > 0] = np.argmin(distances, axis=0)
    if empty := int((total == 0).sum()):
        tell(Kind.NO_TARGET_CATCH, empty=empty)
    return pl.Series("cluster", [*names, NO_TARGET_CATCH]).gather(codes).set(pl.Series(np.isnan(total)), None)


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
    """They are the same whatever the order of the rows and the species."""
    if settings.centres:
        return settings.centres
    from sklearn.cluster import KMeans

    species, _, shares = _shares(rows, settings)
    rng = seeds.stream(seed, "clusters")
    distinct = pl.DataFrame(shares, schema=[str(k) for k in range(len(species))], orient="row")
    counted = distinct.group_by(distinct.columns).len().sort(distinct.columns).to_numpy()
    points, weights = counted[:, :-1], counted[:, -1]
    if len(points) > _MOST_ROWS:
        weights = rng.multinomial(_MOST_ROWS, weights / weights.sum())
        points, weights = points[weights > 0], weights[weights > 0]
    number = min(settings.number, len(points))
    if number < settings.number:
        tell(Kind.FEWER_CLUSTERS, number=number, asked=settings.number)
    if number == 0:
        return {}
    k_means = KMeans(number, n_init=settings.restarts, random_state=rng.integers(2**31), tol=1e-8)
    found = np.round(k_means.fit(points, sample_weight=weights).cluster_centers_, 6) + 0.0
    centres: Centres = {}
    for centre in sorted(found.tolist(), key=max, reverse=True):
        centres[_name(centre, species, centres)] = dict(zip(species, centre, strict=True))
    return dict(sorted(centres.items()))


def _name(centre: list[float], species: list[str], taken: Centres) -> str:
    """The dominant species; where a purer cluster has that name, the first two."""
    first, second, *_ = (species[k] for k in np.argsort(np.negative(centre), kind="stable"))
    names = [first, f"{first}+{second}", *(f"{first}+{second} {k + 2}" for k in range(len(taken)))]
    return next(name for name in names if name not in taken)
