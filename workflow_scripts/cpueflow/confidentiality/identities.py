"""Which columns and levels give away a vessel or a trip. The rows decide, since a copy may have any name."""

from collections.abc import Iterable

import polars as pl

LEAST_VESSELS = 3
ENOUGH_VESSELS = pl.col("vessel").drop_nulls().n_unique() >= LEAST_VESSELS
"""Whether a group of rows may be shown. Rows with no vessel add none to the count."""
OWNERS = ("vessel", "trip")
"""The roles that always name somebody."""
_TIME = ("year", "quarter", "month", "date")
_MEASURES = ("catch", "effort", "lon", "lat", "x_km", "y_km", "hbf", "lightsticks", "swordfish", "tunas")
_MOST_ROWS = 200_000


def identities(rows: pl.DataFrame, among: Iterable[str] | None = None) -> list[str]:
    """The columns whose values identify a vessel or a trip, among those given or else among all.

    Beside `vessel` and `trip`, these are their copies, call signs, skippers, registration numbers, and factors such
    as vessel by year.
    """
    # A sample errs on the safe side: it can only make a value seem to belong to fewer vessels.
    rows = rows.gather_every(1 + rows.height // _MOST_ROWS)
    owners = [owner for owner in OWNERS if owner in rows]
    return [
        column
        for column in (rows.columns if among is None else among)
        if column in OWNERS or (_is_label(rows, column) and any(_stands_for(rows, column, it) for it in owners))
    ]


def _is_label(rows: pl.DataFrame, column: str) -> bool:
    if column not in rows or column in (*_TIME, *_MEASURES) or column.startswith(("species_", "_")):
        return False
    return not rows.schema[column].is_numeric() or bool((rows[column] % 1 == 0).all())


def _stands_for(rows: pl.DataFrame, column: str, owner: str) -> bool:
    """Whether most rows have a value that only one owner has, or most values are owners' names."""
    pairs = rows.select(value=column, owner=owner).drop_nulls().group_by("value", "owner").len()
    if pairs.is_empty():
        return False
    values = pairs["value"].unique()
    if values.dtype.is_numeric():
        if pairs["owner"].is_duplicated().mean() > 0.5:  # type: ignore[operator]
            return False  # It changes from set to set, so it is a measurement.
    elif 2 * values.cast(pl.String).is_in(distinctive(pairs["owner"]).implode()).sum() > len(values):
        return True
    return 2 * pairs.filter(pl.col("value").is_unique())["len"].sum() > pairs["len"].sum()


def distinctive(values: pl.Series) -> pl.Series:
    """The values that can be recognised as names in any text. `17` or `A` could be anything."""
    texts = values.drop_nulls().unique().cast(pl.String)
    return texts.filter(texts.str.contains(r"\p{L}") & (texts.str.len_bytes() > 2))


def nameable(levels: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The levels that identify no vessel or trip, less those that only one or two vessels fished."""
    if identities(rows, levels.columns):
        return levels.clear()
    if "vessel" not in rows.columns:
        return levels
    fished = rows.lazy().select(*levels.columns, "vessel").unique().collect(engine="streaming")
    thin = fished.group_by(levels.columns).agg(_shown=ENOUGH_VESSELS).filter(~pl.col("_shown"))
    return levels.join(thin, on=levels.columns, how="anti", maintain_order="left")


def level_names(levels: pl.DataFrame, rows: pl.DataFrame) -> dict[str, list[str]]:
    """A finding's `levels` and its `secret` ones."""
    shown = [" × ".join(map(str, level)) for level in nameable(levels, rows).rows()]
    every = (" × ".join(map(str, level)) for level in levels.rows())
    return {"levels": shown, "secret": sorted(set(every) - set(shown))}


def is_of_a_level(name: str, columns: Iterable[str]) -> bool:
    """Whether a parameter may be the coefficient of one level of these columns, whose name it would then hold."""
    return not name.startswith("sd(") and any(column in name and column != name for column in columns)
