"""The verdict, the equations, the effects and the explanations of terms."""

import re
from typing import get_args

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import cpueflow
from cpueflow.config.modelling import Family, Index
from cpueflow.config.root import Fleet
from cpueflow.data.geography.coordinates import MapProjection
from cpueflow.diagnostics.effects import effects
from cpueflow.diagnostics.model_tables import model_tables
from cpueflow.index.estimator import Estimator
from cpueflow.model.families import FAMILIES
from cpueflow.report.document import Bullets, Equation, Heading, Paragraph
from cpueflow.report.fleet import FleetRun
from cpueflow.report.glossary import explained
from cpueflow.report.references import references
from cpueflow.report.sections import effects as drawn
from cpueflow.report.sections import equations, summary
from cpueflow.report.sections.model_maps import on_the_globe
from cpueflow.report.wording import as_flags
from cpueflow.report.writer import Writer
from fleets import delta_rows, spec


def index_of(values):
    table = pl.DataFrame({"year": range(2001, 2001 + len(values)), "index": values})
    return table.with_columns(nominal=1.02 ** pl.int_range(pl.len()), lower=0.5, upper=2.0, cv=0.1)


@pytest.mark.parametrize(("slope", "words"), [(-0.1, "CPUE fell by"), (0.1, "CPUE rose by"), (0, "had no clear trend")])
def test_a_trend_is_called_one_only_if_its_interval_leaves_out_zero(slope, words):
    logs = slope * np.arange(12) + np.random.default_rng(3).normal(0, 0.15, 12)
    line = stats.linregress(np.arange(12), logs)
    low, high = np.expm1(stats.t.interval(0.95, 10, line.slope, line.stderr))
    first, second, *_ = summary.trend(index_of(np.exp(logs)))
    assert words in first and f"{low:+.1%} to {high:+.1%}".replace("-", "−") in first
    assert second == "Nominal CPUE rose by 2.0% a year."


def test_a_fall_and_a_recovery_are_told_apart():
    logs = np.interp(np.arange(56), [0, 40, 55], np.log([1, 0.05, 0.3])) + np.random.default_rng(0).normal(0, 0.03, 56)
    first, _, _, recent, *_ = summary.trend(index_of(np.exp(logs)))
    assert first.startswith("Standardised CPUE fell by about 95% from 2001 to 2041, then rose about ")
    assert float(re.search(r"about ([\d.]+)-fold from 2041 to 2056", first)[1]) == pytest.approx(6, rel=0.1)
    assert recent.startswith("Since 2047, standardised CPUE rose by")


def test_a_level_stretch_is_no_part_of_the_recovery():
    logs = np.interp(np.arange(50), [0, 15, 35, 49], [0, -2, -2, -1])
    assert ", then changed little from 2016 to 2036, then rose" in next(summary.trend(index_of(np.exp(logs))))


def test_a_fall_that_only_slows_has_no_turning_point():
    logs = np.interp(np.arange(30), [0, 10, 29], [0, -2, -2.5])
    assert next(summary.trend(index_of(np.exp(logs)))).startswith("From 2001 to 2030, standardised CPUE fell")


def test_flags_in_the_vessels_role_are_called_flags(tmp_path):
    def are_flags(**keys):
        return FleetRun("a", Fleet(**keys), 1, {}).vessels_are_flags

    assert are_flags(layout="ccsbt") and are_flags(columns={"vessel": "Flag"})
    assert not are_flags(columns={"vessel": "flagship"}) and not are_flags()
    paper = Writer(tmp_path, reword=as_flags)
    paper.text("Vessels differ: vessel_era + vessel_class + (1|vessel).")
    assert paper.take()[0].text == "Flags differ: flag_era + vessel_class + (1|flag)."


def test_a_mesh_round_the_globe_is_not_drawn_over_itself():
    projection = MapProjection("merc", 110, 40)
    (x, y), (edge, _) = projection.forward(np.array([280.0, 289.999]), np.array([-40.0, -40.0]))
    pieces = on_the_globe(np.array([[[x, y], [2 * edge - x, y]]]), projection)
    assert pieces[:, :, 0].min() == pytest.approx(280) and pieces[:, :, 0].max() == pytest.approx(290, abs=0.01)


def equations_of(tmp_path, **model):
    equations.write(spec(**model), paper := Writer(tmp_path))
    return [block.text for block in paper.take() if isinstance(block, Equation)]


def test_each_part_has_its_own_terms_fields_and_offset(tmp_path):
    formulas = {"formula": "s(hbf) + factor(year) + pc1 + (1|vessel)", "zero_formula": "0 + factor(year) + `a_{b}`"}
    assert equations_of(tmp_path, **formulas, family="hurdle_nb2", spatial=True, spatiotemporal=("off", "ar1")) == [
        "logit(p) = year + a {b} + ω_{1}(s)",
        "log(μ) = β_{0} + year + f(hooks between floats) + catch composition 1 + u(vessel) + ω_{2}(s) + ε_{2}(s, t) "
        "+ offset(log(effort))",
        "expected catch = p μ / (1 − P_{0})",
        "ε(s, t) = ρ ε(s, t − 1) + √(1 − ρ²) δ(s, t)",
    ]
    first, second, _ = equations_of(tmp_path, family="delta_gamma_poisson_link")
    assert "offset" in first and "offset" not in second
    assert equations_of(tmp_path, family="gaussian") == ["μ = β_{0} + year"]


def test_every_family_has_an_equation_for_each_part(tmp_path):
    for name in get_args(Family):
        family = FAMILIES[name]
        censored = {"censored": "hbf > 3"} if family.censored else {}
        assert len(equations_of(tmp_path, family=name, **censored)) == (3 if family.two_part else 1), name


def test_a_term_is_explained_once_where_it_first_appears():
    main = [Heading("The mesh", 1), Paragraph("No jargon."), Bullets(["A coarse mesh."]), Paragraph("A finer mesh.")]
    main, appendix = explained(main, [Paragraph("The mesh, and Mohn's rho.")])
    assert [getattr(block, "role", "") for block in main] == ["", "text", "", "explanation", "text"]
    assert main[3].text.startswith("The mesh is") and appendix[1].text.startswith("A peel is")
    assert "mesh" not in appendix[1].text
    listed = [block.text[:10] for block in references([*main, *appendix, Paragraph("Lo et al. (1992)")], ["Kai, M."])]
    assert listed == ["References", "Kai, M.", "Lo, N. C.,", "Mohn, R. 1"]


@pytest.fixture(scope="module")
def delta():
    """A delta model, and its two parts as statsmodels fits them."""
    rows = delta_rows().with_columns(lon=pl.col("area").rank("dense") * 5.0, lat=0.0)
    model = cpueflow.fit("catch ~ factor(year) + area", rows, family="delta_lognormal", offset="log(effort)")
    frame = rows.with_columns(caught=(pl.col("catch") > 0).cast(int), rate=(pl.col("catch") / pl.col("effort")).log())
    first = smf.logit("caught ~ C(year) + area", frame.to_pandas()).fit(disp=0)
    return model, first, smf.ols("rate ~ C(year) + area", frame.filter(caught=1).to_pandas()).fit()


def test_the_effects_are_those_of_statsmodels_about_the_average_record(delta):
    model, first, _ = delta
    contrasts = np.zeros((3, len(first.params)))
    contrasts[:, -2:] = np.eye(3)[:, 1:] - first.model.exog[:, -2:].mean(axis=0)
    expected, own = first.t_test(contrasts), effects(model).filter(part="encounter")
    assert own["levels"].to_list() == [["east"], ["north"], ["west"]]
    assert own["estimate"].to_numpy() == pytest.approx(expected.effect, abs=1e-4)
    assert own["se"].to_numpy() == pytest.approx(expected.sd, rel=1e-3)


def test_an_effect_that_depends_on_the_year_is_not_drawn():
    table = effects(cpueflow.fit("catch ~ factor(year) * gear + area", delta_rows(), family="gaussian"))
    assert table.filter(pl.col("estimate").is_null())["columns"].to_list() == [["year", "gear"]]
    assert table.drop_nulls("estimate")["columns"].to_list() == [["area"]] * 3


def test_a_curve_stops_where_fewer_than_three_vessels_lie_beyond(tmp_path):
    rows = pl.DataFrame({"vessel": list("abcdefg") * 4, "depth": np.r_[np.arange(7) * 0.5, [1.5] * 21]})
    rows.write_parquet(tmp_path / "rows.parquet")
    curve = pl.DataFrame({"x": np.arange(7) * 0.5, "estimate": 0.0})
    curve = curve.with_columns(columns=pl.lit(["depth"]), levels=pl.lit(None, pl.List(pl.String)))
    shown = drawn._shown(FleetRun("a", Fleet(), 1, {"prepare": tmp_path}), curve)
    assert shown["x"].to_list() == [1, 1.5, 2]


def test_the_first_parts_index_and_the_cells_cv_follow_from_statsmodels(delta):
    model, first, second = delta
    grid = model.data.select("area", "lon", "lat").unique().sort("lon")
    design = np.array([[1, *np.eye(5)[year, 1:], *np.eye(3)[area, 1:]] for area in range(3) for year in range(5)])
    links = (design @ first.params.to_numpy()).reshape(3, 5)
    by_means = Estimator(model, Index(weights="equal")).first_part()["chance"].to_numpy()
    assert by_means == pytest.approx(expit(links.mean(axis=0)), rel=1e-4)

    rows = model.data.rename({"area": "zone"})
    model = cpueflow.fit("catch ~ factor(year) + zone", rows, family="delta_lognormal", offset="log(effort)")
    grid = grid.rename({"area": "zone"}).with_columns(area=pl.Series([1.0, 2, 5]), x_km="lon", y_km="lat")
    estimator = Estimator(model, Index(method="grid"), grid)
    chances = estimator.first_part()["chance"].to_numpy()
    assert chances == pytest.approx(np.average(expit(links), 0, [1, 2, 5]), rel=1e-4)

    # Each cell's mean over the years, in draws from the two fits. The variance is drawn as its likelihood has it.
    rng, n = np.random.default_rng(1), second.nobs
    variance = second.ssr / n * (1 + np.sqrt(2 / n) * rng.normal(size=(20_000, 1)))
    a, b = (rng.multivariate_normal(fit.params, fit.cov_params(), 20_000) @ design.T for fit in (first, second))
    means = (expit(a) * np.exp(b + variance / 2)).reshape(-1, 3, 5).mean(axis=2)
    cv = estimator.definition.cell_cv().sort("lon")["cv"].to_numpy()
    assert cv == pytest.approx(means.std(axis=0) / means.mean(axis=0), rel=0.03)


def test_the_analysis_of_variance_is_that_of_statsmodels(delta):
    model, _, second = delta
    (row,) = model_tables(Estimator(model, Index()))["anova_overall"].to_dicts()
    assert (row["part"], row["df_model"], row["df_error"]) == ("positive", second.df_model, second.df_resid)
    assert (row["r_squared"], row["f"]) == pytest.approx((second.rsquared, second.fvalue), rel=1e-5)
