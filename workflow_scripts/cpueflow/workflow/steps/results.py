"""Writing the index and selection tables. It is apart from the report's writer, so that the report's code is no
part of any fit's."""

import polars as pl

from cpueflow.core.files import spreadsheet_text, write_text
from cpueflow.workflow.steps.job import Job


def write_result(job: Job, name: str, table: pl.DataFrame) -> None:
    """A CSV for the fleet's folder under results/."""
    text = pl.col(pl.String).map_elements(spreadsheet_text, return_dtype=pl.String)
    write_text(
        job.output / "results" / name, table.with_columns(text, pl.col(pl.Float64).round_sig_figs(12)).write_csv()
    )
