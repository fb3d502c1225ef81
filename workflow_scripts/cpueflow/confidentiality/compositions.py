"""The three-vessel rule for measured fish."""

from collections.abc import Sequence

import polars as pl

from cpueflow.confidentiality.identities import ENOUGH_VESSELS, LEAST_VESSELS
from cpueflow.core.findings import Kind, tell


def shown_groups(fish: pl.DataFrame, fished: pl.DataFrame, by: Sequence[str], cell: Sequence[str]) -> pl.DataFrame:
    """The groups in which the fish of three vessels were measured.

    Where the samples name no vessel, those that fished in the sampled cells are counted, since any of them may have
    given the sample.
    """
    if fish.height and not fish["vessel"].count():
        tell(Kind.SAMPLED_VESSELS_UNKNOWN)
        if "vessel" in fished:
            fish = fished.join(fish, [*by, *cell], "semi", nulls_equal=True)
    return fish.group_by(by).agg(_shown=ENOUGH_VESSELS).filter("_shown").select(by)


def accounts_with_gaps(accounts: pl.DataFrame, are_all_shown: bool) -> pl.DataFrame:
    """The fish that were kept, less those of the compositions shown, would be those of the ones left out."""
    is_shown = (pl.col("vessels") >= LEAST_VESSELS) & are_all_shown
    return accounts.with_columns(pl.when(is_shown).then(pl.col("rows", "fish", "vessels")))
