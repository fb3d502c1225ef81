"""One vessel under several spellings, such as Hope 7, HOPE-07 and F/V Hope No. 7, is one vessel."""

import polars as pl

from cpueflow.core.findings import Kind, tell


def _plain(names: pl.Series) -> pl.Series:
    """Without case, accents, punctuation, titles and leading zeros. Two numbers stay two, so 1-23 is not 12-3."""
    bare = names.str.normalize("NFKD").str.replace_all(r"[\u0300-\u036f]", "").str.to_lowercase()
    bare = bare.str.replace(r"^\W*[fmr][./ ]?v\b\W+(\pL)", "$1").str.replace_all(r"(\pL)\W+(?:no|nr)\W*(\d)", "$1 $2")
    plain = bare.str.extract_all(r"\d+|[\pL\pM]+").list.join(" ").str.replace_all(r"\b0+(\d)", "$1")
    plain = plain.str.replace_all(r"(\D) ", "$1").str.replace_all(r" (\D)", "$1")
    return plain.zip_with(plain != "", names)


def with_one_spelling(*tables: pl.DataFrame) -> list[pl.DataFrame]:
    """Each vessel goes by its commonest spelling."""
    if not all("vessel" in table for table in tables):
        return list(tables)
    names = pl.concat(table["vessel"] for table in tables).drop_nulls().value_counts()
    names = names.with_columns(plain=_plain(names["vessel"])).sort("count", "vessel", descending=[True, False])
    others = names.with_columns(usual=pl.first("vessel").over("plain")).filter(pl.col("vessel") != pl.col("usual"))
    if others.is_empty():
        return list(tables)
    tell(Kind.SPELLINGS_JOINED, secret=[f"{name} (as {usual})" for name, usual in others["vessel", "usual"].rows()])
    return [table.with_columns(pl.col("vessel").replace(others["vessel"], others["usual"])) for table in tables]


def as_spelled(names: pl.Series, vessels: pl.Series) -> pl.Series:
    """The names that a setting lists, as the rows spell them."""
    usual, present = dict(zip(_plain(vessels), vessels, strict=True)), set(vessels)
    pairs = zip(names, _plain(names), strict=True)
    return pl.Series([name if name in present else usual.get(plain, name) for name, plain in pairs], dtype=pl.String)
