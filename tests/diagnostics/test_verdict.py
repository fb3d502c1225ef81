"""One verdict from a run's findings, and the doubts that amount to withholding."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cpueflow.core.findings import Finding, Kind
from cpueflow.diagnostics.verdict import doubts_of_index, doubts_of_runs, known_biases, verdict
from cpueflow.index.index_table import index_table, too_uncertain
from cpueflow.index.series import Series
from fleets import fleet

YEARS = pl.DataFrame({"year": range(2001, 2007)})
BIAS = Finding.of(Kind.COVARIATE_FROM_CATCH, column="ratio")


def index_of(values, se_log=0.1, n=50):
    return YEARS.with_columns(index=pl.Series(values, dtype=pl.Float64), se_log=se_log, cv=se_log, n=np.full(6, n))


def kinds(findings):
    return [finding.kind for finding in findings]


def test_the_verdict_is_as_grave_as_the_worst_finding():
    own = Finding.of(Kind.OWN_VESSELS, years=[1998])
    slight = [Finding.of(Kind.NO_ROWS, years=[2000]), Finding.of(Kind.PINNED), replace(own, subject="indices.csv")]
    assert verdict(slight).kind is Kind.PASSED
    care = verdict([*slight, own, BIAS])
    assert care.kind is Kind.USE_WITH_CARE and all(it.brief in care.facts["doubts"] for it in (own, BIAS))
    withheld = verdict([own, BIAS, *known_biases([BIAS])])
    assert withheld.kind is Kind.UNTRUSTED and withheld.message.count(BIAS.brief) == 1


def test_only_a_published_recipe_with_no_variant_awaits_one():
    assert fleet("spain_trips").awaits_variant and not fleet("standard").awaits_variant
    assert not any(fleet("spain_trips", variant=it).awaits_variant for it in ("published", "recommended"))
    assert not list(known_biases([Finding.of(Kind.PINNED)]))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (index_of([1, 1, 1, None, None, 0]), []),
        (index_of([1, 1, None, None, None, 0]), [Kind.TOO_FEW_YEARS]),
        (index_of([1, 1, None, None, None, None], n=[9, 9, 0, 0, 0, 0]), []),
        (index_of([1] * 6, se_log=1.2), [Kind.TOO_FEW_YEARS]),
        (index_of([1] * 6, se_log=0.6), [Kind.LARGE_CV]),
    ],
)
def test_an_index_needs_usable_estimates_in_half_of_the_years_that_were_fished(index, expected):
    assert kinds(doubts_of_index(index)) == expected


def test_other_runs_give_cause_for_care():
    flat = index_of([1] * 6)
    assert not list(doubts_of_runs(flat, {"near": index_of(1.02 ** np.arange(6))}, {1: flat.head(5)}))
    found = doubts_of_runs(flat, {"far": index_of(1.1 ** np.arange(6))}, {1: index_of([1, 1, 1, 1, 1.5, None])})
    assert kinds(found) == [Kind.SENSITIVE, Kind.RETROSPECTIVE_PATTERN]


def test_a_wild_year_is_withheld_and_does_not_scale_the_others():
    # It makes up 91% of the mean, so that against the mean it would seem the best known year of all.
    series = Series(YEARS, np.array([1, 1, 50, 1, 1, 1.0]), np.diag([0.01, 0.01, 4, 0.01, 0.01, 0.01]))
    (found,) = too_uncertain(series, [])
    assert found.years == (2003,)
    table = index_table(series, YEARS.with_columns(catch=1.0, effort=1.0), doubts=[found])
    assert table["index"].to_list() == [1, 1, None, 1, 1, 1] and table["se_log"].max() < 0.1
    assert not too_uncertain(replace(series, log_covariance=4 * np.eye(6)), [])
