"""The setting `suspect`: which rows an entry means, and the entries that would mean the rows of a slip."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from cpueflow.config.preparing import Suspect
from cpueflow.core.errors import UserError, runs_of, suggest
from cpueflow.core.frames import among
from cpueflow.data.read.text import as_written
from cpueflow.data.screen.slips import Cause, Slip, first_of, is_a_catch, mask


def named_by(choice: Suspect, rows: pl.DataFrame) -> np.ndarray:
    for name in filter(None, [choice.column, *choice.where]):
        if name not in rows:
            raise UserError(f"suspect: there is no column {name!r}. {suggest(name, rows.columns)}")
    if choice.column and not rows.schema[choice.column].is_numeric():
        raise UserError(f"suspect: {choice.column} does not hold numbers. Name it under `where`, not as the `column`.")
    conditions = [pl.col("year").is_between(*choice.years)]
    for name, texts in choice.where.items():
        if name == "file":  # The bridge reaches the same files from another folder.
            path = "/" + pl.col(name).cast(pl.String)
            conditions.append(pl.any_horizontal(path.str.ends_with(f"/{it}") for it in texts))
        else:
            kind = pl.Float64 if rows.schema[name].is_numeric() else pl.String
            conditions.append(pl.col(name).cast(kind).is_in(pl.Series(texts).cast(kind, strict=False).implode()))
    if choice.column and choice.above is not None:
        conditions.append(pl.col(choice.column) > choice.above)
    if choice.column and choice.below is not None:
        conditions.append(pl.col(choice.column) < choice.below)
    return mask(rows, pl.all_horizontal(conditions))


def converted(rows: pl.DataFrame, choice: Suspect, named: np.ndarray) -> pl.DataFrame:
    """Catches stay whole numbers if all the others are, since the count families need that."""
    assert choice.column and choice.factor
    values = rows[choice.column].cast(pl.Float64)
    new, others = (values * choice.factor).round_sig_figs(13), values.filter(~named)
    if is_a_catch(choice.column) and (others > 0).any() and (others % 1 == 0).all():
        new = new.round(mode="half_away_from_zero").clip((values > 0).cast(pl.Float64))
    return rows.with_columns(new.zip_with(pl.Series(named), values))


def entries_for(slip: Slip, rows: pl.DataFrame, compared: np.ndarray) -> list[Suspect]:
    """The shortest entries that keep the slip's rows and no others; failing that, those that name the fewest others."""
    slip, rows = Slip(slip.cause, slip.rows[compared], slip.column), rows.filter(compared)
    bound = _bound(slip, rows)
    inside = named_by(Suspect(column=slip.column, years=(0, 9999), action="keep", **bound), rows)
    sources = [[], *([name] for name in ("fleet", "file", "vessel") if name in rows)]
    if slip.cause is Cause.CODE and slip.column:
        sources = [[slip.column]]
    tried: list[tuple[int, int, pl.DataFrame]] = []
    for finer in ([], first_of(rows, "month", "quarter"), first_of(rows, "trip")):
        for keys in ([*source, *finer] for source in sources):
            groups = rows.select("year", *keys).filter(slip.rows).unique()
            if groups.null_count().sum_horizontal().item():
                continue
            # One entry may serve vessels that did not all fish in every year.
            span = groups.select(year=pl.int_range(pl.min("year"), pl.max("year") + 1).cast(groups["year"].dtype))
            for each in (span.join(groups.select(keys).unique(), how="cross") if keys else span, groups):
                tried.append(((among(rows, each) & inside & ~slip.rows).sum(), len(tried), each))
        if not min(tried)[0]:
            break
    others, _, groups = min(tried)
    if others > slip.rows.sum() / 3:
        groups = rows.select("year", "file", "line").filter(slip.rows)
    return [Suspect(column=slip.column, action="keep", **bound, **place) for place in _places(groups)]


def _bound(slip: Slip, rows: pl.DataFrame) -> dict[str, Any]:
    """A round number between the slip's values and the others, so that the entry misses rows that were mended."""
    if slip.column is None or slip.cause is not Cause.UNIT:
        return {}
    values = rows[slip.column].cast(pl.Float64).to_numpy()
    own, others = values[slip.rows], values[~slip.rows & np.isfinite(values)]
    if len(others) and own.min() > 0 and others.min() >= 0:
        for side, low, high in (("below", own.max(), others.min()), ("above", others.max(), own.min())):
            if low < (middle := float(f"{np.sqrt(low * high):.1g}")) < high:
                return {side: middle}
    return {}


def _places(groups: pl.DataFrame) -> Iterator[dict[str, Any]]:
    """Years that follow each other and have the same levels share an entry."""
    keys = groups.columns[1:]
    table = groups.sort(pl.all().cast(pl.String).str.zfill(12))
    table = table.with_columns(as_written(table[key]) for key in keys)
    for key in keys[::-1]:
        table = table.group_by(pl.exclude(key), maintain_order=True).agg(key)
    years: dict[str, list[int]] = {}
    for row in table.iter_rows(named=True):
        years.setdefault(json.dumps({key: row[key] for key in keys}), []).append(row["year"])
    for where, listed in years.items():
        for span in runs_of(sorted(listed)):
            yield {"years": (span[0], span[-1]), "where": json.loads(where)}


def as_entries(choices: Iterable[Suspect]) -> str:
    """As they are written between the brackets of `suspect`."""
    return ", ".join(_flow(choice.model_dump(exclude_defaults=True)) for choice in choices)


def _flow(value: Any, is_users: bool = False) -> str:
    """As one line of YAML. Text from the user's files is always quoted, so that it is read back as text."""
    if isinstance(value, dict):
        items = (f"{_flow(key)}: {_flow(it, is_users or key == 'where')}" for key, it in value.items())
        return f"{{{', '.join(items)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_flow(it, is_users) for it in value)}]"
    if isinstance(value, str):
        is_plain = re.fullmatch("0|[1-9][0-9]*", value) or (value.isidentifier() and not is_users)
        return value if is_plain else json.dumps(value, ensure_ascii=not value.isprintable())
    return np.format_float_positional(round(value, 12), trim="-")
