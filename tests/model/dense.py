"""A plain dense Laplace calculation, written from the definitions with SciPy's distributions.

Of a fitted model it takes the specification, the fixed effects' columns, the smooths' bases and the estimates by name.
"""

from itertools import product

import numpy as np
from matplotlib.tri import Triangulation
from scipy import linalg, special, stats

from cpueflow.model.formula.design import Design


def tweedie_log_density(y, mean, phi, p, terms=150):
    """As a Poisson number of gamma variables."""
    rate, shape, scale = mean ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1)
    j = np.arange(1, terms)[:, None]
    mixture = stats.poisson.logpmf(j, rate) + stats.gamma.logpdf(np.where(y > 0, y, 1), j * shape, scale=scale)
    return np.where(y > 0, special.logsumexp(mixture, axis=0), -rate)


def _count(name, mean, phi):
    return stats.nbinom(mean / phi, 1 / (1 + phi)) if name.endswith("nb1") else stats.nbinom(phi, phi / (phi + mean))


def _positive_density(family, y, mean, values):
    phi = values["phi"]
    if family.endswith("_mix"):
        means, share = (mean, mean * values["mix_ratio"]), values["p_extreme"]
        if family == "nb2_mix":
            small, large = (_count("nb2", each, phi).logpmf(y) for each in means)
        else:
            small, large = (_positive_density(family.removesuffix("_mix"), y, each, values) for each in means)
        return np.logaddexp(np.log1p(-share) + small, np.log(share) + large)
    if "gengamma" in family:
        shape, power = values["gengamma_Q"] ** -2, values["gengamma_Q"] / phi
        log_unit_mean = special.gammaln(shape + 1 / power) - special.gammaln(shape)
        return stats.gengamma.logpdf(y, shape, power, scale=mean / np.exp(log_unit_mean))
    if "gamma" in family:
        return stats.gamma.logpdf(y, phi, scale=mean / phi)
    if "lognormal" in family:
        return stats.lognorm.logpdf(y, phi, scale=mean * np.exp(-(phi**2) / 2))
    return _count(family, mean, phi).logpmf(y) - _count(family, mean, phi).logsf(0)


def log_density(family, y, links, values, censored=False):
    """`links` has a row for each part."""
    eta, phi = links[-1], values.get("phi")
    mean = np.exp(eta)
    if family == "zinb2":
        return np.log((y == 0) * special.expit(links[0]) + special.expit(-links[0]) * _count(family, mean, phi).pmf(y))
    if len(links) == 2:
        chance, missed = special.expit(links[0]), special.log_expit(-links[0])
        if family.endswith("poisson_link"):
            chance, missed = stats.poisson.sf(0, np.exp(links[0])), -np.exp(links[0])
            mean = np.exp(links[0]) * mean / chance
        return np.where(y > 0, np.log(chance) + _positive_density(family, np.where(y > 0, y, 1), mean, values), missed)
    if family.endswith(("_mix", "gamma", "lognormal")) or family.startswith("truncated"):
        return _positive_density(family, y, mean, values)
    return {
        "gaussian": lambda: stats.norm.logpdf(y, eta, phi),
        "student": lambda: stats.t.logpdf(y, values["student_df"], eta, phi),
        "binomial": lambda: stats.bernoulli.logpmf(y, special.expit(eta)),
        "binomial_cloglog": lambda: np.where(y > 0, stats.poisson.logsf(0, mean), -mean),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "censored_poisson": lambda: np.where(censored, stats.poisson.logsf(y - 1, mean), stats.poisson.logpmf(y, mean)),
        "nb1": lambda: _count(family, mean, phi).logpmf(y),
        "nb2": lambda: _count(family, mean, phi).logpmf(y),
        "tweedie": lambda: tweedie_log_density(y, mean, phi, values["tweedie_p"], 60),
    }[family]()


def expected_catch(family, links, values):
    mean = np.exp(links[-1])
    if family.endswith("poisson_link"):
        return np.exp(links[0]) * mean
    if family.endswith("_mix"):
        mean = mean * (1 - values["p_extreme"] + values["p_extreme"] * values["mix_ratio"])
    if family.startswith(("hurdle", "truncated")):
        mean = mean / _count(family, mean, values["phi"]).sf(0)
    return mean * special.expit(-links[0] if family == "zinb2" else links[0]) if len(links) == 2 else mean


def field_precision(mesh, reach, values):
    """With a barrier, Bakka's: the range is a fraction of the sea's in the triangles on land."""
    m, h1, h2 = len(mesh.vertices), values.get("h1", 0), values.get("h2", 0)
    diffusion = np.array([[np.exp(h1), h2], [h2, (1 + h2**2) / np.exp(h1)]])
    noise, operator = np.zeros(m), np.zeros((m, m))
    for k, corners in enumerate(mesh.triangles):
        plane = np.c_[np.ones(3), mesh.vertices[corners]]
        area, slopes = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:]
        own = reach * (mesh.range_fraction if mesh.barrier is not None and mesh.barrier[k] else 1)
        mass = np.eye(3) / 3 if mesh.barrier is None else (1 + np.eye(3)) / 12
        noise[corners] += np.pi / 2 * own**2 * area / 3
        operator[np.ix_(corners, corners)] += area * (mass + own**2 / 8 * slopes.T @ diffusion @ slopes)
    return operator @ np.diag(1 / noise) @ operator


def interpolation(mesh, rows):
    x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
    corners = mesh.triangles[Triangulation(*mesh.vertices.T, mesh.triangles).get_trifinder()(x, y)]
    planes = np.concatenate([np.ones((len(x), 1, 3)), mesh.vertices[corners].transpose(0, 2, 1)], axis=1)
    matrix = np.zeros((len(x), len(mesh.vertices)))
    np.put_along_axis(matrix, corners, np.linalg.solve(planes, np.c_[np.ones(len(x)), x, y][..., None])[..., 0], 1)
    return matrix


def over_years(kind, years, rho):
    """The covariance between these years, which need not follow each other. "rw" starts from a very wide prior."""
    since = years - years.min()
    if kind in ("rw", "rw0"):
        return np.minimum.outer(since, since) + (WIDE if kind == "rw" else 1)
    return float(rho if kind == "ar1" else 0) ** np.abs(years[:, None] - years)


WIDE = 1e7


def _columns(formula, fitted, rows):
    design = Design.learn(formula, fitted, np.ones(fitted.height, dtype=bool))
    return [name.replace("(Intercept)", "Intercept") for name in design.columns], design.matrix(rows).toarray()


def _by_level(levels, members, columns):
    return np.hstack([(members == level)[:, None] * columns for level in levels])


def estimates(model, number):
    """A part's parameters by name, on their natural scales, with the correlations of random slopes."""
    part = model.parts[number]
    pairs = zip(part.component.parameters, part.solution.theta, strict=True)
    values = {p.name: p.natural(value) for p, value in pairs if p.shared or p.part == part.place}
    values |= dict(model.parameters.filter(part=number + 1).select("term", "estimate").rows())
    return values


def blocks(model, rows):
    """Each block's family, its rows, and its own parameters of the likelihood, by their plain names."""
    spec, values = model.spec, estimates(model, len(model.parts) - 1)
    names = [name for name in dict.fromkeys([spec.family_by, spec.category]) if name]
    labels = np.array([", ".join(map(str, row)) for row in rows.select(names).rows()] or [""] * rows.height)
    for label in np.unique(labels):
        inside, suffix = labels == label, f"({label})" if label else ""
        family = spec.families[label.split(", ")[0]] if spec.families else spec.family
        own = {name.removesuffix(suffix): value for name, value in values.items() if name.endswith(suffix)}
        if "dispersion: (Intercept)" in own:
            terms, columns = _columns(spec.dispersion, model.data, rows.filter(inside))
            terms = [term.replace("Intercept", "(Intercept)") for term in terms]
            own["phi"] = np.exp(columns @ [own[f"dispersion: {term}"] for term in terms])
        yield family, inside, own


def by_block(function, model, rows):
    """`function` takes a block's family, rows, links and parameters. A family of one part reads the last link."""
    each = list(blocks(model, rows))

    def over_rows(links):
        found = np.zeros(rows.height)
        for family, inside, values in each:
            parts = 2 if family.startswith(("hurdle", "delta", "zi")) else 1
            found[inside] = function(family, inside, links[-parts:, inside], values)
        return found

    return over_rows


def random_effects(model, number, rows=None):
    """A part's random effects: their design and their covariance. At other rows than the fitted, groups are zero."""
    part, spec, fitted, values = model.spec.parts[number], model.spec, model.data, estimates(model, number)
    rows, grouped = (fitted, 1) if rows is None else (rows, 0)
    found, years = [(np.zeros((rows.height, 0)), np.zeros((0, 0)))], np.unique(fitted["year"])

    def add_fields(letter, design, temporal, reach="range", covariate=None):
        """One for all rows; one for each category; or one for each factor, times the loading of the row's category."""
        details = [] if covariate is None else [covariate]
        unit = np.kron(temporal, np.linalg.inv(field_precision(spec.mesh, values[reach], values)))
        if spec.factors and covariate is None:
            for k in range(1, spec.factors + 1):
                loadings = [values.get(f"loading_{letter}({level}, {k})", 0) for level in rows[spec.category]]
                found.append((design * np.array(loadings)[:, None], unit))
            return
        for level in np.unique(fitted[spec.category]) if spec.category else [None]:
            named = details if level is None else [*details, str(level)]
            deviation = values[f"sigma_{letter}({', '.join(named)})" if named else f"sigma_{letter}"]
            inside = np.full(rows.height, True) if level is None else rows[spec.category].to_numpy() == level
            found.append((np.where(inside[:, None], design, 0), deviation**2 * unit))

    def add_group(name, columns, covariance):
        levels = np.unique(fitted[name])
        members = rows[name].to_numpy() if grouped else np.full(rows.height, None)
        found.append((_by_level(levels, members, columns), np.kron(np.eye(len(levels)), covariance)))

    for group in part.formula.random:
        add_group(group.label, np.ones((rows.height, 1)), [[values[f"sd({group.label})"] ** 2]])
    for slopes in part.formula.slopes:
        (names, columns), group = _columns(slopes.effects, fitted, rows), slopes.group.label
        names = [name.replace("Intercept", "(Intercept)") for name in names]
        correlation = np.eye(len(names))
        for i, j in zip(*np.tril_indices(len(names), -1), strict=True):
            correlation[i, j] = correlation[j, i] = values[f"cor({names[j]}, {names[i]}|{group})"]
        deviations = np.array([values[f"sd({name}|{group})"] for name in names])
        add_group(group, columns, correlation * np.outer(deviations, deviations))
    for smooth in model.parts[number].predictor.design.penalised:
        precision = np.array([values[f"sd({label})"] ** -2 for label in smooth.variances]) @ smooth.penalties
        found.append((smooth.matrix(rows), np.diag(1 / precision)))
    if part.time_varying:
        names, columns = _columns(part.time_varying, fitted, rows)
        for name, column in zip(names, columns.T, strict=True):
            temporal = over_years(spec.time_varying_type, years, values.get(f"rho_time({name})"))
            design = _by_level(years, rows["year"].to_numpy(), column[:, None])
            found.append((design, values[f"sigma_V({name})"] ** 2 * temporal))
    if part.spatial:
        add_fields("O", interpolation(spec.mesh, rows), 1)
    if part.spatial_varying:
        names, columns = _columns(part.spatial_varying, fitted, rows)
        for name, column in zip(names, columns.T, strict=True):
            add_fields("Z", interpolation(spec.mesh, rows) * column[:, None], 1, covariate=name)
    if part.spatiotemporal != "off":
        temporal = over_years(part.spatiotemporal.replace("rw", "rw0"), years, values.get("rho"))
        design = _by_level(years, rows["year"].to_numpy(), interpolation(spec.mesh, rows))
        add_fields("E", design, temporal, "range_E" if "range_E" in values else "range")
    return np.hstack([design for design, _ in found]), linalg.block_diag(*(covariance for _, covariance in found))


def _derivatives(density, links, h=0.02):
    """Each row's gradient and Hessian in its predictors, by differences along the axes and their sums."""

    def along(direction):
        far_down, down, centre, up, far_up = (density(links + k * h * direction[:, None]) for k in range(-2, 3))
        first = (8 * (up - down) - (far_up - far_down)) / (12 * h)
        return first, (16 * (up + down) - (far_up + far_down) - 30 * centre) / (12 * h**2)

    axes = np.eye(len(links))
    first, own = map(np.array, zip(*map(along, axes), strict=True))
    second = np.einsum("kn,km->kmn", own, axes)
    if len(links) == 2:
        second[0, 1] = second[1, 0] = (along(axes.sum(0))[1] - own.sum(0)) / 2
    return first, second


def laplace(density, fixed, designs, covariance, start=None, tilt=None):
    """The log marginal likelihood, the mode and its Hessian.

    `fixed` has a row for each predictor, and `designs` a matrix over all the effects. `density` gives each row's log
    density at the predictors. `tilt` gives the value, gradient and Hessian of a function to add to the log density.
    """
    precision, u = np.linalg.inv(covariance), np.zeros(len(covariance)) if start is None else start.copy()
    for _ in range(300):
        first, second = _derivatives(density, fixed + designs @ u)
        added = tilt(u) if tilt else (0, 0, 0)

        def with_weights(weights):
            pairs = product(range(len(fixed)), repeat=2)
            return precision - added[2] + sum(designs[k].T @ (weights[k, m][:, None] * designs[m]) for k, m in pairs)  # noqa: B023

        hessian = with_weights(-second)
        concave = np.linalg.eigvalsh(hessian)[0] > 0  # some likelihoods are not, far from the mode
        steering = hessian if concave else with_weights(np.abs(second).sum(0) * np.eye(len(fixed))[..., None])
        step = np.linalg.solve(steering, np.einsum("kn,kne->e", first, designs) - precision @ u + added[1])
        if np.abs(designs @ step).max() < 1e-8:
            break
        u += step / max(1, np.abs(designs @ step).max())
    half_log_determinants = (np.linalg.slogdet(hessian)[1] + np.linalg.slogdet(covariance)[1]) / 2
    return density(fixed + designs @ u).sum() + added[0] - u @ precision @ u / 2 - half_log_determinants, u, hessian


def predictors(model, rows=None):
    """Of all the parts: the fixed predictors, the designs over all the effects, and those effects' covariance."""
    frame = model.data if rows is None else rows
    fixed = np.array([p.predictor.design.matrix(frame) @ p.coefficients[: len(p.columns)] for p in model.parts])
    if model.spec.offset:
        fixed[0 if model.spec.family.endswith("poisson_link") else -1] += np.log(frame["hooks"].to_numpy() / 1000)
    designs, covariances = zip(*(random_effects(model, k, rows) for k in range(len(fixed))), strict=True)
    return fixed, linalg.block_diag(*designs).reshape(len(fixed), frame.height, -1), linalg.block_diag(*covariances)


def density_of(model):
    y, censored = model.response, model.data["quarter"].to_numpy() == 1
    return by_block(
        lambda family, own, links, values: log_density(family, y[own], links, values, censored[own]), model, model.data
    )


def loglik(model):
    """A walk from anywhere is the limit of one from a wide prior, less that prior's height."""
    heights = [
        np.log(2 * np.pi * WIDE * value**2) / 2
        for name, value in model.parameters.select("term", "estimate").rows()
        if name.startswith("sigma_V") and model.spec.time_varying_type == "rw"
    ]
    if model.family.likelihood.multimodal:
        return _at_the_fitted_mode(model, *predictors(model)) + sum(heights)
    return laplace(density_of(model), *predictors(model))[0] + sum(heights)


def _at_the_fitted_mode(model, fixed, designs, covariance):
    """There may be several modes, so the search starts from effects that give the fit's own links.

    Where the fit used the family's information, so does this. test_likelihoods.py checks that against simulation.
    """
    density, precision, last = density_of(model), np.linalg.inv(covariance), model.parts[-1]
    stacked, links = np.vstack(designs), np.array([part.link for part in model.parts])
    start = np.linalg.solve(stacked.T @ stacked + 1e-6 * precision, stacked.T @ (links - fixed).ravel())
    value, mode, observed = laplace(density, fixed, designs, covariance, start)
    if not last.component.family.by_information:
        return value
    weights = -np.einsum("kkn->kn", _derivatives(density, fixed + designs @ mode)[1])
    psi = model.psi(last.component.observed.dispersion)
    weights[-1] = last.weights * last.component.family.information(np, model.response, psi)
    expected = precision + stacked.T @ (weights.reshape(-1, 1) * stacked)
    return value + (np.linalg.slogdet(observed)[1] - np.linalg.slogdet(expected)[1]) / 2


def corrected_total(model, cells):
    """The epsilon method as published: the derivative of the Laplace approximation in a multiple of the total."""
    density, own, (fixed, designs, _) = density_of(model), predictors(model), predictors(model, cells)
    catches = by_block(lambda family, _, links, values: expected_catch(family, links, values), model, cells)

    def tilted(epsilon):
        def tilt(u):
            first, second = _derivatives(catches, fixed + designs @ u)
            hessian = np.einsum("kmn,kne,mnf->ef", second, designs, designs, optimize=True)
            gradient = np.einsum("kn,kne->e", first, designs)
            return epsilon * catches(fixed + designs @ u).sum(), epsilon * gradient, epsilon * hessian

        return laplace(density, *own, mode, tilt)[0]

    mode = laplace(density, *own)[1]
    epsilon = 0.03 / catches(fixed + designs @ mode).sum()
    return (tilted(epsilon) - tilted(-epsilon)) / (2 * epsilon)
