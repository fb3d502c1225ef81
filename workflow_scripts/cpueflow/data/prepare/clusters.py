"""Targeting clusters: k-means on the proportions of the target species in each row's catch."""

import numpy as np
import polars as pl

from cpueflow.config.preparing import Clusters
from cpueflow.core import notices, seeds
from cpueflow.core.errors import UserError, listing

NO_TARGET_CATCH = "no target catch"
Centres = dict[str, dict[str, float]]
"""For each cluster's name, each species' proportion."""

# The centres of a handful of clusters are settled long before this many rows.
_MOST_ROWS = 200_000


def _shares(rows: pl.DataFrame) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The species, each row's total catch of them, and their shares in the rows that have one."""
    species = sorted(name.removeprefix("species_") for name in rows.columns if name.startswith("species_"))
    catches = rows.select(f"species_{name}" for name in species).cast(pl.Float64).to_numpy()
    total = catches.sum(axis=1)
    return species, total, np.round(catches[total > 0] / total[total > 0, None], 9)


def assign_clusters(rows: pl.DataFrame, centres: Centres) -> pl.Series:
    """Each row's nearest centre, or null if a catch is missing."""
    species, total, shares = _shares(rows)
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
        notices.note("clusters", f"{empty:,} rows have no target catch and form a class of their own.")
    return pl.Series("cluster", [*names, NO_TARGET_CATCH]).gather(codes).set(pl.Series(np.isnan(total)), None)


def find_centres(rows: pl.DataFrame, settings: Clusters, seed: int) -> Centres:
    """They are the same whatever the order of the rows and the species."""
    if settings.centres:
        return settings.centres
    from sklearn.cluster import KMeans

    species, _, shares = _shares(rows)
    rng = seeds.stream(seed, "clusters")
    distinct = pl.DataFrame(shares, schema=[str(k) for k in range(len(species))], orient="row")
    counted = distinct.group_by(distinct.columns).len().sort(distinct.columns).to_numpy()
    points, weights = counted[:, :-1], counted[:, -1]
    if len(points) > _MOST_ROWS:
        weights = rng.multinomial(_MOST_ROWS, weights / weights.sum())
        points, weights = points[weights > 0], weights[weights > 0]
    number = min(settings.number, len(points))
    if number < settings.number:
        notices.note("clusters", f"The target catches allow only {number} of the {settings.number} clusters asked for.")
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
