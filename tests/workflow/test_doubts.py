"""A finding that could reverse a trend, from the files to everything that a run writes."""

import polars as pl

from workflow.harness import configure, cpueflow, fleet, sets_of


def test_hooks_in_thousands_head_the_summaries_and_flag_their_year(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018, 2019))})
    slipped = pl.col("boat") == "Secret Maru 3"
    sets = sets_of(2020).with_columns(pl.col("hooks") / pl.when(slipped).then(1000).otherwise(1))
    sets.write_csv(tmp_path / "data/north/2020.csv")
    line = sets.select(slipped).to_series().arg_true()[0] + 2

    checked = cpueflow(tmp_path, "check", "config.yaml", env={"PYTHONIOENCODING": "ascii"})
    for said in (checked.text, cpueflow(tmp_path, "run", "config.yaml").text.split("Warnings\n")[1]):
        first = next(each for each in said.splitlines() if each and not each.startswith("north ("))
        assert "The index may be wrong in 2020" in first and "1,000 times smaller" in first
        assert f"2020.csv, lines {line}" in first and "Secret Maru 3" in first

    index = pl.read_csv(tmp_path / "results/north/index.csv")
    assert index["flag"].to_list() == [None, None, "some effort may be mistyped or in another unit"]
    report = (tmp_path / "results/report.html").read_text()
    assert "The index may be wrong in 2020" in report
    assert "Secret Maru" not in report and "2020.csv" not in (tmp_path / "results/north/notices.csv").read_text()
