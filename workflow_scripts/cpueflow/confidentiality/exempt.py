"""What is shared as it is, however few the vessels, and the warnings that say where to look first."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.confidentiality.identities import LEAST_VESSELS
from cpueflow.confidentiality.rule import Rule
from cpueflow.config.modelling import Index
from cpueflow.core.errors import listing
from cpueflow.core.files import files_under
from cpueflow.core.notices import Notice

TOPIC = "confidentiality"
_CHECK = "check that they may be shared."


def thin_indices(
    rule: Rule, rows: pl.DataFrame, by_quarter: bool, runs: Mapping[str, pl.DataFrame]
) -> Iterator[Notice]:
    """`runs` holds the year and vessel of the rows of each run beside the main one."""
    years = rule.thin(rows, "year")
    if years:
        yield _warning(
            f"The index rests on fewer than three vessels in {listing(years, 60)}. Yearly indices are exempt from the "
            f"three-vessel rule, so those years are shown: {_CHECK}"
        )
    if by_quarter:
        named = rows.with_columns(_time=pl.format("{} quarter {}", "year", "quarter"))
        if quarters := rule.thin(named, "_time"):
            yield _warning(
                f"The quarterly index rests on fewer than three vessels in {listing(quarters, 60)}. The report leaves "
                f"those quarters out, but series.csv has them: {_CHECK}"
            )
    for name, own in runs.items():
        if "vessel" not in own and rule.applies:
            yield _warning(f"The run '{name}' maps no vessel, so its years may rest on fewer than three: {_CHECK}")
        elif more := [year for year in rule.thin(own, "year") if year not in years]:
            yield _warning(
                f"The run '{name}' rests on fewer than three vessels in {listing(more, 60)}. The report and "
                f"series.csv show those years: {_CHECK}"
            )


def thin_regions(rule: Rule, rows: pl.LazyFrame, index: Index) -> Iterator[Notice]:
    if not rule.applies or not (index.by or index.step == "month"):
        return
    by = list(dict.fromkeys(filter(None, [index.by, "year", index.step])))
    fished = rows.select(*by, "vessel").unique().collect()
    if thin := fished.n_unique(by) - rule.summarise(fished, by).height:
        yield _warning(
            f"{thin:,} rows of indices.csv rest on fewer than three vessels. The report leaves them out, but that file "
            f"and the assessment files have them: {_CHECK}"
        )


def thin_filters(rule: Rule, removed: pl.DataFrame) -> Iterator[Notice]:
    """`removed` has the rows of filters.csv that a filter removed. Those set aside have no count of vessels."""
    tells = pl.any_horizontal(pl.col("effort", "catch") != 0)
    thin = removed.filter(pl.col("vessels").fill_null(0) < LEAST_VESSELS, tells)
    if rule.applies and thin.height:
        filters = thin.group_by("filter", maintain_order=True).agg(pl.col("year").drop_nulls())
        named = "; ".join(f"'{name}'" + f" in {listing(years)}" * bool(years) for name, years in filters.rows())
        yield _warning(
            "filters.csv accounts for every row, so it gives catch and effort that may rest on fewer than three "
            f"vessels for these filters: {named}. Before passing that file on, {_CHECK}"
        )


def names_left(censor: Censor, fleet: str, results: Path) -> Iterator[Notice]:
    """A last search of a fleet's results. Its name, a formula or a pin is of no use unless it stays as written."""
    paths = (path for path in files_under(results) if path.suffix in (".csv", ".json"))
    paths = (path for path in paths if path.name != "covariance.csv")  # It is large, and has the names of indices.csv.
    texts = {path.relative_to(results).as_posix(): path.read_text(encoding="utf-8") for path in paths}
    for place, text in {"The fleet's name": fleet, **texts}.items():
        if names := censor.names_in(text):
            yield _warning(
                f"{place} holds the name of a vessel or trip, which the report and the provenance may repeat. If it "
                "comes from a name or a formula in the configuration, reword that before sharing the results.",
                f"It holds {listing(names)}.",
            )


def _warning(message: str, detail: str = "") -> Notice:
    return Notice("warning", TOPIC, message, detail)
