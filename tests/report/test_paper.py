"""The demo's report, as a reader gets it."""

import re
import zipfile

import docx
import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.slow

FLEETS = ["japan_logbook", "taiwan_observer", "taiwan_glm", "spain_trips", "us_observer"]


def test_the_page_works_offline_on_a_phone(demo, open_page):
    page, problems = open_page(demo / "results/report.html")
    widths = page.evaluate("[...document.images].map(image => image.complete ? image.naturalWidth : 0)")
    assert problems == []
    assert len(widths) == len(list(demo.glob("results/*/figures/*.png"))) > 100
    assert min(widths) > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("h2").all_text_contents() == [
        *("Summary", "All fleets together", *FLEETS, "Discussion", "References"),
        *(f"Appendix: {fleet}" for fleet in FLEETS),
    ]


def test_about_ten_figures_a_fleet_show_until_an_appendix_is_opened(demo, open_page):
    page, _ = open_page(demo / "results/report.html")
    shown = page.locator("img:visible").count()
    assert 7 * len(FLEETS) <= shown <= 12 * len(FLEETS)
    targets = page.evaluate("[...document.links].map(link => !!document.getElementById(link.hash.slice(1)))")
    assert len(targets) > 100 and all(targets)
    page.locator("p a", has_text="Figure\u00a0A").first.click()
    assert page.locator("details[open]").count() == 1 and page.locator("img:visible").count() > shown + 10


def test_the_word_file_has_the_pages_content(demo, open_page):
    page, _ = open_page(demo / "results/report.html")
    document = docx.Document(demo / "results/report.docx")

    def texts(*styles):
        paragraphs = (p._p for p in document.paragraphs if p._p.style in styles)
        return ["".join(paragraph.xpath(".//w:t/text()")) for paragraph in paragraphs]

    assert texts("Heading1", "Heading2", "Heading3") == page.locator("h2, h3, h4").all_text_contents()
    assert texts("Caption") == page.locator("figcaption").all_text_contents()
    assert texts("Warning", "ListBullet") == page.locator("li").all_text_contents()
    assert (
        texts("Normal", "Verdict", "Explanation", "Reference")
        == page.locator("main p:not(.equation)").all_text_contents()
    )
    assert texts("Equation") == page.locator(".equation").all_text_contents()
    cells = [text.text or "" for text in document.element.xpath("//w:tc//w:t")]
    assert cells == page.evaluate("[...document.querySelectorAll('th, td')].map(cell => cell.textContent)")
    assert len(document.inline_shapes) == page.locator("img").count()


def test_each_recipe_has_its_papers_figures_and_tables(demo):
    expected = {
        "japan_logbook": "figures/reporting_rates figures/clusters figures/cluster_profiles figures/candidates "
        "figures/map_density figures/map_cv figures/map_effort_by_year tables/selection_families "
        "tables/validation_structures",
        "taiwan_observer": "figures/map_mesh figures/residuals_by_year figures/map_residuals_by_year figures/index_cv "
        "figures/map_density_by_year tables/selection_structures",
        "taiwan_glm": "figures/map_target_group figures/map_catch_by_period figures/index_parts "
        "figures/index_by_quarter tables/anova_sequential_positive tables/selection_steps",
        "spain_trips": "figures/map_area figures/residuals_by_covariate figures/sensitivities figures/index_mixture "
        "tables/anova_type3 tables/least_squares_means",
        "us_observer": "figures/catch_by_area figures/index_periods figures/period_2014-2018_residuals_by_part "
        "tables/period_2019-2023_selection_steps tables/anova_type3_encounter",
    }
    for fleet, names in expected.items():
        for name in [
            *names.split(),
            "figures/index",
            "figures/effects",
            "figures/steps",
            "figures/residuals",
            "tables/fit",
        ]:
            kinds = ("csv", "png", "svg") if name.startswith("figures") else ("csv",)
            assert all((demo / f"results/{fleet}/{name}.{kind}").is_file() for kind in kinds), (fleet, name)
        assert list(demo.glob(f"results/{fleet}/tables/parameters*.csv"))


def test_no_vessel_or_trip_is_named(demo):
    page = re.sub(r"base64,[^\"]*", "", (demo / "results/report.html").read_text(encoding="utf-8"))
    word = zipfile.ZipFile(demo / "results/report.docx").read("word/document.xml").decode()
    others = (path for path in (demo / "results").rglob("*.*") if path.suffix not in (".png", ".docx", ".html", ".npz"))
    saved = [re.sub(r"base64,[^\"]*", "", path.read_text(encoding="utf-8")) for path in others]
    assert not [name for text in (page, word, *saved) for name in re.findall(r"V\d{3}|T\d{5}", text)]


def test_every_mapped_cell_has_three_vessels(demo):
    for fleet in FLEETS:
        sets = pl.read_parquet(next(demo.glob(f"work/{fleet}/main/filter/before.parquet")))
        sets = sets.with_columns(np.floor(pl.col("lon", "lat") / 5) * 5 + 2.5)
        paths = [path for path in demo.glob(f"results/{fleet}/figures/*map_*.csv") if path.stem != "map_mesh"]
        assert len(paths) >= 5
        for path in paths:
            cells = pl.read_csv(path)
            keys = [key for key in ("year", "quarter", "lon", "lat") if key in cells]
            vessels = sets.group_by(keys).agg(pl.col("vessel").n_unique())
            assert cells.join(vessels, on=keys, how="left")["vessel"].fill_null(0).min() >= 3, path
