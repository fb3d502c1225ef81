"""Notices go into the shared report, so they keep the three-vessel rule."""

import polars as pl

from cpueflow.config.modelling import Index, Model
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.stages import warn_about
from fleets import delta_rows, said


def notices_of(formula, rows, confidential=True):
    settings = Model(formula=formula, family="delta_lognormal")
    model = Fitter(rows).fit(settings)
    explain = Estimator(model, Index()).definition.explain
    return said(lambda: (warn_about(model, settings, []), explain(confidential)))[1]


def test_a_barren_area_is_named_only_if_three_vessels_fished_it():
    rows = delta_rows(n=600)
    empty = rows.head(20).with_columns(catch=0.0)
    rows = pl.concat(
        [rows, empty.with_columns(area=pl.lit("commons")), empty.with_columns(area=pl.lit("cove"), vessel=pl.lit("v1"))]
    )
    text = notices_of("factor(year) + area", rows)
    assert "cove" not in text
    assert "commons, and 1 with under three vessels" in text
    assert "commons, cove" in notices_of("factor(year) + area", rows, confidential=False)


def test_a_vessel_that_never_catches_is_counted_and_not_named():
    rows = delta_rows(n=600)
    rows = pl.concat([rows, rows.head(20).with_columns(catch=0.0, vessel=pl.lit("Unlucky"))])
    text = notices_of("factor(year) + vessel", rows)
    assert "1 of 13 levels of vessel" in text
    assert "Unlucky" not in text
