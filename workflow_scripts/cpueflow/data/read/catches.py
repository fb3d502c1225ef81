"""Joins a long table of catches to its sets. A species with no row for a set was not caught there."""

import polars as pl

from cpueflow.config.reading import Reading, Source
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.data.read.dates import read_dates, without_times
from cpueflow.data.read.numbers import read_numbers
from cpueflow.data.read.roles import catch_columns, named_columns, require_columns
from cpueflow.data.read.spellings import in_hours
from cpueflow.data.read.table import FileTable, fold, stack
from cpueflow.data.read.text import read_labels

_LIKE_A_DATE = r"^(?:\w{1,9}[-/. ]\w{1,9},?[-/. ][0-9]{1,4}|[0-9]{1,2}[A-Za-z]{3}[0-9]{2,4})$"
_TIME_OF_DAY = r"(?i)^.{6,}?[-T_: ]([0-9]{1,2}[:.][0-9]{2}(?:[:.][0-9]{2})?(?: ?[AP]M)?)"

_MOST_UNMATCHED = 0.02


def keys_of(table: FileTable, columns: list[str]) -> pl.Series:
    """One text a row, to join on. Null if the key is wholly blank."""
    return _joined([read_labels(table[column], Reading()) for column in columns])


def _loose_keys(table: FileTable, columns: list[str], reading: Reading) -> pl.Series:
    """Keys without what differs between two programs' exports: case, spaces, leading zeros and the form of a date."""
    parts = []
    for column in columns:
        text = read_labels(table[column], Reading())
        if without_times(text).str.contains(_LIKE_A_DATE).all():
            hours = in_hours(text.str.extract(_TIME_OF_DAY).str.replace_all(".", ":", literal=True))
            minutes = (60 * hours + 1e-6).cast(pl.Int64).replace(0, None).cast(pl.String)
            day = read_dates(text, table, reading).dt.strftime("%Y%m%d")
            text = (day + ("T" + minutes).fill_null("")).fill_null(text)
        parts.append(text.str.to_lowercase().str.replace_all(r"^0+\B| ", ""))
    return _joined(parts)


def _respelled(catch_keys: pl.Series, loose_catch_keys: pl.Series, keys: pl.Series, loose_keys: pl.Series) -> pl.Series:
    """A catch row that matches no set as it is written takes the key of the one set that it matches loosely."""
    spellings = pl.DataFrame({"key": keys, "loose": loose_keys}).drop_nulls().unique().unique("loose", keep="none")
    found = loose_catch_keys.replace_strict(spellings["loose"], spellings["key"], default=None, return_dtype=pl.String)
    mended = (~catch_keys.is_in(keys.implode()) & found.is_not_null()).fill_null(False)
    if mended.any():
        tell(Kind.KEYS_RESPELLED, count=mended.sum())
    return found.zip_with(mended, catch_keys)


def _joined(parts: list[pl.Series]) -> pl.Series:
    key = pl.concat_str([part.fill_null("") for part in parts], separator="\x1f")
    return pl.select(pl.when(pl.any_horizontal(part.is_not_null() for part in parts)).then(key)).to_series()


def total_by_key(keys: pl.Series, catch_keys: pl.Series, amounts: pl.Series) -> pl.Series:
    """Each key's summed amount: 0 if it has no row, and missing or negative if one of its rows is."""
    amount = pl.col("amount")
    totals = (
        pl.DataFrame({"key": catch_keys, "amount": amounts})
        .group_by("key")
        .agg(pl.when(amount.min() < 0).then(amount.min()).when(~amount.has_nulls()).then(amount.sort().sum()))
    )
    if totals.is_empty():
        return pl.zeros(keys.len(), eager=True)
    return keys.replace_strict(totals["key"], totals["amount"], default=0.0, return_dtype=pl.Float64)


def attach(sets: list[FileTable], catches: list[FileTable], source: Source) -> list[FileTable]:
    """The sets, each with a column for every species named, and for every mapped column that only the catches have."""
    settings, reading = source.catch_table, source.reading
    assert settings is not None
    catch_key = settings.catch_key or settings.key
    if len(catch_key) != len(settings.key):
        raise UserError("`catch_table.catch_key` must list as many columns as `catch_table.key`.")
    for table in sets:
        require_columns(table, [("catch_table.key", column) for column in settings.key])
    for table in catches or sets:
        own = [("catch_table.species", settings.species), ("catch_table.amount", settings.amount)]
        require_columns(table, own + [("catch_table.catch_key", column) for column in catch_key])
    long = _without_repeats(stack(catches or sets), reading)
    catch_keys = keys_of(long, catch_key)
    species = read_labels(long[settings.species], reading)
    amounts = read_numbers(long, settings.amount, reading)
    if reading.blank_catch == "zero":
        amounts = amounts.fill_null(0.0)
    if not catches:
        sets = [long.keeping(catch_keys.is_first_distinct() | catch_keys.is_null())]

    all_keys = [keys_of(table, settings.key) for table in sets]
    _require_one_row_a_set(sets, all_keys)
    set_keys = pl.concat(all_keys)
    if not catch_keys.is_in(set_keys.implode()).all():
        loose = pl.concat(_loose_keys(table, settings.key, reading) for table in sets)
        catch_keys = _respelled(catch_keys, _loose_keys(long, catch_key, reading), set_keys, loose)
    _report_orphans(long, catch_keys, set_keys)
    known = species.drop_nulls().unique().sort().to_list()
    if not known:
        raise UserError(f"{long.name}: no row names a species in {settings.species}. Check `catch_table.species`.")
    if (nameless := species.is_null() & (amounts > 0)).any():
        tell(Kind.CATCH_WITHOUT_SPECIES, count=nameless.sum(), place=long.place(nameless.arg_max() or 0))
    joined = []
    for table, keys in zip(sets, all_keys, strict=True):
        added = {}
        for name in catch_columns(source):
            if spellings := [each for each in known if fold(each) == fold(name)]:
                _report_longer_names(name, known, catch_columns(source))
                rows = species.is_in(spellings).fill_null(False)
                added[name] = total_by_key(keys, catch_keys.filter(rows), amounts.filter(rows))
            elif not table.has(name):
                raise UserError(f"{long.name}: {settings.species} is never {name!r}. {suggest(name, known)}")
        for _, name in named_columns(source):
            if name not in added and long.has(name) and not (catches and table.has(name)):
                added[name], varies = _value_of_set(keys, catch_keys, long[name])
                table = table.setting_aside(varies, f"{name} differs between the set's catch rows")
        if empty := (~keys.is_in(catch_keys.implode())).sum():
            tell(Kind.SETS_WITHOUT_CATCH, file=table.name, empty=empty)
        joined.append(table.adding(added).setting_aside(keys.is_null(), "no key to find its catches by"))
    return joined


def _report_longer_names(name: str, known: list[str], mapped: list[str]) -> None:
    """Such as "Blue shark (released)" beside "Blue shark". Short codes are not compared, as they overlap by chance."""
    counted = {fold(each) for each in mapped}
    longer = [each for each in known if fold(name) in fold(each) and fold(each) not in counted]
    if longer and len(name) > 3 and not name.isdecimal():
        tell(Kind.LIKE_SPECIES, others=[repr(each) for each in longer], name=name)


def _value_of_set(keys: pl.Series, catch_keys: pl.Series, values: pl.Series) -> tuple[pl.Series, pl.Series]:
    by_key = (
        pl.DataFrame({"key": catch_keys, "value": values})
        .drop_nulls()
        .group_by("key")
        .agg(pl.col("value").first(), varies=pl.col("value").n_unique() > 1)
    )
    found = keys.to_frame("key").join(by_key, on="key", how="left", maintain_order="left")
    return found["value"], found["varies"]


def _without_repeats(long: FileTable, reading: Reading) -> FileTable:
    long.require_whole("Mend or remove it: left out, it would give its set a false zero.")
    repeated = ~long.fingerprints().is_first_distinct()
    if not repeated.any():
        return long
    drop = reading.duplicates == "drop"
    outcome = "They were left out" if drop else "They were summed"
    tell(Kind.DUPLICATE_CATCHES, count=repeated.sum(), place=long.place(repeated.arg_max() or 0), outcome=outcome)
    return long.keeping(~repeated) if drop else long


def _require_one_row_a_set(sets: list[FileTable], keys: list[pl.Series]) -> None:
    rows = pl.concat(
        table.origin.with_columns(key=key, fingerprint=table.fingerprints())
        for table, key in zip(sets, keys, strict=True)
    )
    clashes = rows.drop_nulls("key").unique("fingerprint", keep="first", maintain_order=True)
    clashes = clashes.filter(pl.col("key").is_duplicated())
    if clashes.height:
        first, second = clashes.filter(pl.col("key") == clashes["key"][0]).select("file", "line").head(2).rows()
        raise UserError(
            f"{first[0]}, line {first[1]} and {second[0]}, line {second[1]} have the same key, so both would get the "
            "same catches. List in `catch_table.key` all the columns that identify a set."
        )


def _report_orphans(long: FileTable, catch_keys: pl.Series, keys: pl.Series) -> None:
    orphans = ~catch_keys.is_in(keys.implode()).fill_null(False)
    if not orphans.any():
        return
    place = long.place(orphans.arg_max() or 0)
    if orphans.all():
        raise UserError(f"{place}: this row matches no set, nor does any other. Check `catch_table.key` in both files.")
    # Catches with no set are often of other years. But if many sets also have no catches, the keys may be misspelt.
    lost, empty = catch_keys.filter(orphans).n_unique(), int((~keys.is_in(catch_keys.implode())).sum())
    if min(lost, empty) > _MOST_UNMATCHED * len(keys):
        tell(Kind.KEYS_UNMATCHED, lost=lost, empty=empty, place=place)
    else:
        tell(Kind.CATCH_WITHOUT_SET, count=orphans.sum(), total=orphans.len(), place=place)
