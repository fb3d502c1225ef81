"""What the records give with no model: the sums, the stratified ratio estimator, and the shares of each fate."""

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import LEAST_VESSELS
from cpueflow.config.observers import FATE, LOGBOOK, OBSERVED_VESSEL, OBSERVER, SOURCE
from cpueflow.data.observers.fishery import IS_COUNTED, UNSEEN
from cpueflow.data.observers.matching import PAIR

IS_LOGGED, IS_OBSERVED = pl.col(SOURCE) == LOGBOOK, pl.col(SOURCE) == OBSERVER
UNSEEN_EFFORT = pl.col("effort") * pl.col(UNSEEN)
_LEAST_IN_STRATUM = 5
_LEAST_FOR_FATES = 5


def observed_rows(fishery: pl.DataFrame) -> pl.DataFrame:
    """The observers' rows, with their `vessel` even if the logbooks name none."""
    return fishery.filter(IS_OBSERVED).rename({OBSERVED_VESSEL: "vessel"}, strict=False)


def sums(fishery: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """`counted` is the catch that needs no estimate, and `least` adds what the other trips reported."""
    catch, is_counted = pl.col("catch"), pl.col(IS_COUNTED).fill_null(False)
    effort = UNSEEN_EFFORT.sum() + pl.col("effort").filter(is_counted).sum()
    reported = catch.filter(IS_LOGGED)
    return (
        fishery.group_by(keys)
        .agg(
            observed=catch.filter(IS_OBSERVED).sum(),
            reported=pl.when(reported.count() > 0).then(reported.sum()),
            coverage=(pl.col("effort").filter(IS_OBSERVED).sum() / effort).clip(0, 1),
            counted=catch.filter(is_counted).sum(),
            least=catch.filter(is_counted).sum() + (catch * pl.col(UNSEEN)).sum(),
        )
        .sort(keys)
    )


def ratio_estimates(fishery: pl.DataFrame, place: str | None) -> pl.DataFrame:
    """By year: the catch of the unobserved effort at its stratum's observed rate, and the variance of that estimate.

    Strata are the year's quarters and places. One with under five observed trips takes the rate of the whole year.
    """
    strata = ["year", *(name for name in ("quarter", place) if name and name in fishery)]
    trips = fishery.filter(IS_OBSERVED).group_by(*strata, PAIR).agg(pl.sum("catch", "effort")).sort(pl.all())
    unseen = fishery.filter(IS_LOGGED).group_by(strata).agg(unseen=UNSEEN_EFFORT.sum()).sort(strata)
    sampled = trips.group_by(strata).len().filter(pl.col("len") >= _LEAST_IN_STRATUM)
    own, pooled = (unseen.join(sampled, strata, how, maintain_order="left") for how in ("semi", "anti"))
    raised = pl.concat([_raised(trips, own, strata), _raised(trips, pooled, ["year"])])
    # Trips are the units that were sampled. The errors of a trip's parts in several strata add up.
    by_trip = raised.group_by("year", PAIR, maintain_order=True).agg(pl.sum("catch", "error"))
    variance = pl.when(pl.len() > 1).then((pl.col("error") ** 2).sum())
    return by_trip.group_by("year").agg(unseen=pl.sum("catch"), variance=variance).sort("year")


def _raised(trips: pl.DataFrame, unseen: pl.DataFrame, strata: list[str]) -> pl.DataFrame:
    joined = trips.join(unseen.group_by(strata).agg(pl.sum("unseen")), strata, maintain_order="left")
    effort, count = pl.sum("effort").over(strata), pl.len().over(strata)
    weight, residual = (
        pl.col("unseen") / effort,
        pl.col("catch") - pl.col("effort") * pl.sum("catch").over(strata) / effort,
    )
    # The first term is the error of the rate, and the second the scatter of the unobserved catches about it.
    error = residual * ((weight**2 + weight) * count / (count - 1).clip(1)).sqrt()
    return joined.select("year", PAIR, catch=weight * pl.col("catch"), error=error)


def fate_shares(fishery: pl.DataFrame, years: list[int]) -> pl.DataFrame:
    """For each year and fate, its `share` of the observed catch and that share's variance.

    A year with too few trips that caught any takes in its neighbours, as many as it needs.
    """
    fates = [name for name in fishery.columns if name.startswith(FATE)]
    caught = observed_rows(fishery).filter(pl.col("catch") > 0)
    trips = caught.group_by(PAIR).agg(pl.col("^(year|vessel)$").first(), pl.sum(*fates)).sort(PAIR)
    found = []
    for year in years:
        distances = np.abs(trips["year"].to_numpy() - year)
        nearest = (trips.filter(distances <= reach) for reach in np.unique(distances))
        own = next((it for it in nearest if _are_enough(it)), trips).select(fates).to_numpy()
        shares = own.sum(axis=0) / own.sum()
        residuals = own - np.outer(own.sum(axis=1), shares)
        variances = (residuals**2).sum(axis=0) / own.sum() ** 2 * len(own) / max(len(own) - 1, 1)
        names = [name.removeprefix(FATE) for name in fates]
        found.append(pl.DataFrame({"year": year, "fate": names, "share": shares, "share_variance": variances}))
    return pl.concat(found)


def _are_enough(trips: pl.DataFrame) -> bool:
    return trips.height >= _LEAST_FOR_FATES and ("vessel" not in trips or trips.n_unique("vessel") >= LEAST_VESSELS)
