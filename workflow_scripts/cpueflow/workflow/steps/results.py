"""Writing the index and selection tables. It is apart from the report's writer, so that the report's code is no
part of any fit's."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.files import spreadsheet_text, write_text
from cpueflow.core.findings import Finding
from cpueflow.core.folders import RESULTS
from cpueflow.workflow.steps.job import Job


def write_result(job: Job, name: str, table: pl.DataFrame, top: Path = RESULTS) -> None:
    """A CSV for the fleet's folder under results/, or under private/."""
    text = pl.col(pl.String).map_elements(spreadsheet_text, return_dtype=pl.String)
    table = table.with_columns(text, pl.col(pl.Float64).round_sig_figs(12))
    write_text(job.output / top / name, table.write_csv())


def write_notices(folder: Path, findings: Iterable[Finding], censor: Censor) -> None:
    write_text(folder / "notices.csv", notices(findings, censor).write_csv())


def notices(findings: Iterable[Finding], censor: Censor) -> pl.DataFrame:
    """Each finding, with its message as it may be shared, and that less its advice for the paper."""

    def line(finding: Finding) -> list[str | None]:
        names = (finding.kind.label, finding.consequence.name.lower())
        years, topic = " ".join(map(str, finding.years)), finding.kind.value.topic
        said = (finding.level, topic, censor.message(finding), *names, finding.run, years, finding.brief)
        return [spreadsheet_text(text) or None for text in (*said, censor.statement(finding))]

    names = ("level", "topic", "message", "kind", "consequence", "run", "years", "brief", "statement")
    table = pl.DataFrame(list(map(line, findings)), dict.fromkeys(names, pl.String), orient="row")
    return table.unique(maintain_order=True)
