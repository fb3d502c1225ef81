"""Writing the index and selection tables. It is apart from the report's writer, so that the report's code is no
part of any fit's."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from cpueflow.core.files import spreadsheet_text, write_text
from cpueflow.core.findings import Finding
from cpueflow.workflow.steps.job import Job


def write_result(job: Job, name: str, table: pl.DataFrame) -> None:
    """A CSV for the fleet's folder under results/."""
    text = pl.col(pl.String).map_elements(spreadsheet_text, return_dtype=pl.String)
    write_text(
        job.output / "results" / name, table.with_columns(text, pl.col(pl.Float64).round_sig_figs(12)).write_csv()
    )


def write_notices(folder: Path, messages: Mapping[Finding, str]) -> None:
    """notices.csv: each finding, with its message as it may be shared."""

    def line(finding: Finding, message: str) -> list[str | None]:
        names = (finding.kind.name.lower(), finding.consequence.name.lower())
        years = " ".join(map(str, finding.years))
        texts = (finding.level, finding.kind.value.topic, message, *names, finding.run, years, finding.brief)
        return [spreadsheet_text(text) or None for text in texts]

    columns = dict.fromkeys(("level", "topic", "message", "kind", "consequence", "run", "years", "brief"), pl.String)
    table = pl.DataFrame([line(*each) for each in messages.items()], columns, orient="row")
    write_text(folder / "notices.csv", table.unique(maintain_order=True).write_csv())
