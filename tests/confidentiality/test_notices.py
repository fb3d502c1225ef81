"""Findings go into the shared report, so they keep the three-vessel rule."""

import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fit_findings import warn_about
from cpueflow.selection.fitter import Fitter
from fleets import delta_rows, found_by, spec


def findings_of(formula, rows):
    settings = spec(formula=formula, family="delta_lognormal")
    model = Fitter(rows).fit(settings)
    return found_by(lambda: (warn_about(model, settings, []), Estimator(model, Index()).definition.explain()))[1]


def test_a_barren_area_is_named_only_if_three_vessels_fished_it():
    rows = delta_rows(n=600)
    empty = rows.head(20).with_columns(catch=0.0)
    rows = pl.concat(
        [rows, empty.with_columns(area=pl.lit("commons")), empty.with_columns(area=pl.lit("cove"), vessel=pl.lit("v1"))]
    )
    found = findings_of("factor(year) + area", rows)
    assert (found[Kind.LEVELS_WITHOUT_EFFECT].levels, found[Kind.LEVELS_WITHOUT_EFFECT].secret) == (
        ("commons",),
        ("cove",),
    )
    assert not any("cove" in finding.message for finding in found.values())


def test_a_vessel_that_never_catches_is_counted_and_not_named():
    rows = delta_rows(n=600)
    rows = pl.concat([rows, rows.head(20).with_columns(catch=0.0, vessel=pl.lit("Unlucky"))])
    found = findings_of("factor(year) + vessel", rows)
    assert found[Kind.LEVELS_WITHOUT_EFFECT].secret == ("Unlucky",)
    assert "vesselUnlucky" in found[Kind.EMPTY_COLUMNS].secret
    assert not any("Unlucky" in finding.message for finding in found.values())
