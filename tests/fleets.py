"""Fleets and rows for the tests of the methods."""

from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.layers import Layer
from cpueflow.core import findings
from cpueflow.data.read.ingest import read_source
from cpueflow.data.simulate import simulate
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.project import Stack


def fleet(recipe, **keys):
    """A recipe's settings for a simulated fleet, or for the data that `keys` name."""
    own = {"recipe": str(recipe), **({} if "data" in keys else {"simulate": {}}), **keys}
    return Stack((Layer(own),), Path()).resolve()


def spec(**keys):
    """A model, from the keys of `model`."""
    return ModelSpec.of(keys)


def simulated(settings, seed=1):
    return simulate(settings.simulate, np.random.default_rng(seed))


def read(settings):
    return read_source(settings, {name: Path(name) for name in settings.data}).rows


def said(call):
    """The result of a call, and its notices as one text."""
    with findings.collecting() as given:
        result = call()
    return result, "\n".join(f"{notice.level}: {notice.message}" for notice in given)


def found_by(call):
    """The result of a call, and its findings by their kinds."""
    with findings.collecting() as given:
        result = call()
    return result, {finding.kind: finding for finding in given}


def log_error(index, truth):
    return float(np.std(np.log(np.asarray(index) / np.asarray(truth)), ddof=1))


def delta_rows(seed=0, n=1200, years=5):
    """Delta-lognormal catches with effects of year, quarter and area, and effort that drifts between areas."""
    rng = np.random.default_rng(seed)
    year, quarter = rng.integers(years, size=n), rng.integers(1, 5, size=n)
    area = np.minimum(rng.binomial(2, 0.3 + 0.08 * year), 2)
    effort = rng.uniform(1000, 3000, n).round()
    caught = rng.random(n) < 1 / (1 + np.exp(-0.3 + 0.15 * year - 0.6 * area))
    rate = np.exp(-6 - 0.1 * year + 0.5 * area + 0.3 * (quarter == 3) + rng.normal(0, 0.6, n))
    return pl.DataFrame(
        {
            "year": year + 2001,
            "quarter": quarter,
            "area": np.array(["east", "north", "west"])[area],
            "gear": rng.choice(["a", "b"], n),
            "vessel": [f"v{number}" for number in rng.integers(12, size=n)],
            "effort": effort,
            "catch": caught * rate * effort,
        }
    ).sort("year", maintain_order=True)
