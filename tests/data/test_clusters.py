"""Clusters against the tactics that their catches were simulated from."""

import numpy as np
import polars as pl
import pytest

from cpueflow.config.preparing import Clusters
from cpueflow.data.prepare.clusters import assign_clusters, find_centres
from fleets import fleet


def catches(means, tactics, seed=0):
    counts = np.random.default_rng(seed).poisson(np.asarray(means)[tactics])
    return pl.DataFrame(counts.astype(float), schema=[f"species_{k}" for k in range(counts.shape[1])], orient="row")


def agreement(rows, settings, tactics):
    clusters = assign_clusters(rows, find_centres(rows, settings, 1), settings).to_numpy()
    return sum(np.bincount(tactics[clusters == name]).max() for name in set(clusters)) / len(tactics)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3, 5])
def test_the_data_choose_as_many_clusters_as_there_are_tactics(number):
    rows = catches(30 + 200 * np.eye(6), np.arange(400) % number)
    assert len(find_centres(rows, Clusters(number="auto", root=4, restarts=3), 1)) == number


@pytest.mark.slow
def test_roots_find_a_tactic_that_only_a_scarce_species_shows():
    tactics, rng = np.arange(400) % 2, np.random.default_rng(1)
    rows = catches([[500, 500, 0.1], [500, 500, 30]], tactics)
    rows = rows.with_columns(pl.col("species_0") * rng.lognormal(0, 0.5, 400))
    assert (
        agreement(rows, Clusters(number=2), tactics) < 0.7 < 0.98 < agreement(rows, Clusters(number=2, root=4), tactics)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("kept", "gain"), [(True, 0.04), (False, -0.01)])
def test_habits_help_where_vessels_keep_to_a_tactic_and_do_no_harm_where_they_do_not(kept, gain):
    vessel = np.arange(1000) // 10
    tactics = vessel % 2 if kept else np.random.default_rng(1).integers(2, size=1000)
    rows = catches([[24, 16], [16, 24]], tactics).with_columns(vessel=vessel, year=2000)
    plain, helped = (agreement(rows, Clusters(number=2, habits=it), tactics) for it in (False, True))
    assert helped > plain + gain


def test_stated_centres_are_of_plain_proportions_unless_they_come_with_a_root():
    centres = {"a": {"ALB": 0.9, "BET": 0.1}, "b": {"ALB": 0.2, "BET": 0.8}}
    plain, rooted = (fleet("standard", clusters={"centres": centres} | it).clusters for it in ({}, {"root": 4}))
    assert (plain.root, plain.habits, rooted.root) == (1, False, 4)
    rows = pl.DataFrame({"species_ALB": [56.0, 54], "species_BET": [44.0, 46]})
    assert assign_clusters(rows, centres, plain).to_list() == ["a", "b"]
