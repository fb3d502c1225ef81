"""A fleet's finite mixture: its size, its components, and their indices."""

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.config import modelling
from cpueflow.core import seeds
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Finding, Kind, collecting, tell
from cpueflow.index import mixture
from cpueflow.index.index_table import as_series, index_table
from cpueflow.index.means_index import MeansIndex
from cpueflow.index.series import Series
from cpueflow.model.formula.aliasing import Aliasing
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.model_spec import ModelSpec


def mixture_index(
    rows: pl.DataFrame, settings: modelling.MixtureSettings, index: modelling.Index, seed: int
) -> list[pl.DataFrame]:
    """The scores of each size from one to one more than is stated; the stated one's components; and their indices."""
    if zeros := int((rows["catch"] == 0).sum()):
        tell(Kind.MIXTURE_LACKS_ZEROS, zeros=zeros)
        rows = rows.filter(pl.col("catch") > 0)
    fitter = Fitter(rows)
    pooled = fitter.fit(fitter.resolve(ModelSpec.of({"formula": settings.formula, "family": "gaussian"})))
    design = sparse.csr_array(pooled.parts[0].matrix(rows))
    kept = Aliasing.find((design.T @ design).toarray(), rows.height).kept
    x, y = design[:, kept], np.asarray(pooled.response)
    years = [(rows["year"] == year).to_numpy() for year in rows["year"].unique().sort()]
    fits = {
        size: mixture.fit_mixture(x, y, size, settings.restarts, seeds.stream(seed, "mixture", size), years)
        for size in range(1, settings.components + 2)
    }
    fit = fits[settings.components]
    if fit is None or not fit.converged:
        raise UserError(
            f"mixture: no start gave {settings.components} components that each keep 5% of the rows and a variance "
            "of their own. The data may be too few, or hold one group only. Use fewer terms or components, more "
            "restarts, or set mixture: null."
        )
    sizes = pl.DataFrame(
        {"components": size, **(it.scores if it else {}), "converged": bool(it and it.converged), "used": it is fit}
        for size, it in fits.items()
    )
    if (best := sizes.drop_nulls("bic").sort("bic")["components"][0]) != settings.components:
        tell(Kind.MIXTURE_SIZE, components=settings.components, best=best)

    if (near := int((fit.starts > fit.loglik - 2).sum())) < len(fit.starts) / 2:
        tell(Kind.MIXTURE_MAXIMA, lower=len(fit.starts) - near, starts=len(fit.starts))

    thin = fit.support < 2 * mixture.LEAST_SUPPORT
    for number in np.flatnonzero(thin):
        tell(Kind.MIXTURE_THIN, component=number + 1, rows=fit.support[number])

    information = mixture.information(fit, x, y)
    positive = np.linalg.eigvalsh(information).min() > 0
    covariance = np.linalg.inv(information) if positive else np.full_like(information, np.nan)
    means = MeansIndex(pooled, index)
    if "quarter" in means.times.columns:
        raise UserError("mixture.formula: a mixture has no quarterly index; take out the year by quarter interaction.")
    known = np.isfinite(means.estimand(pooled).values())
    names = [f"mixture component {number}" for number in range(1, settings.components + 1)] + ["mixture pooled"]
    rates = mixture.mean_rates(fit, means.links[-1].rows[:, kept], covariance)
    series = []
    for name, (values, spread), doubtful in zip(names, rates, [*thin, False], strict=True):
        own = Series(means.times, np.where(known, values * means.unit, np.nan), spread * (np.nan if doubtful else 1))
        doubts = [Finding.of(Kind.THIN_COMPONENT, years=means.times["year"])] if doubtful else []
        with collecting():  # A component's flags must not be reported as the index's.
            series.append(as_series(index_table(own, rows, index.scale_years, doubts=doubts), name, "component"))
    components = {
        "component": np.arange(1, settings.components + 1),
        "weight": fit.weights,
        "sigma": fit.sigmas,
        "mean_log_cpue": (x @ fit.coefficients.T).mean(axis=0) + np.log(means.unit),
    }
    return [sizes, pl.DataFrame(components), pl.concat(series)]
