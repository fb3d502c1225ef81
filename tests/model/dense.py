"""A plain dense Laplace calculation, written from the definitions with SciPy's distributions."""

import numpy as np
from matplotlib.tri import Triangulation
from scipy import linalg, special, stats


def tweedie_log_density(y, mean, phi, p, terms=150):
    """As a Poisson number of gamma variables."""
    rate, shape, scale = mean ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1)
    j = np.arange(1, terms)[:, None]
    mixture = stats.poisson.logpmf(j, rate) + stats.gamma.logpdf(np.where(y > 0, y, 1), j * shape, scale=scale)
    return np.where(y > 0, special.logsumexp(mixture, axis=0), -rate)


def log_density(name, y, eta, values, zero=None):
    mean, phi = np.exp(eta), values.get("phi")

    def nb2(y):
        return stats.nbinom.logpmf(y, phi, phi / (phi + mean))

    return {
        "gaussian": lambda: stats.norm.logpdf(y, eta, phi),
        "binomial": lambda: stats.bernoulli.logpmf(y, special.expit(eta)),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "nb1": lambda: stats.nbinom.logpmf(y, mean / phi, 1 / (1 + phi)),
        "nb2": lambda: nb2(y),
        "truncated_nb2": lambda: nb2(y) - np.log1p(-np.exp(nb2(0))),
        "gamma": lambda: stats.gamma.logpdf(y, phi, scale=mean / phi),
        "lognormal": lambda: stats.lognorm.logpdf(y, phi, scale=np.exp(eta - phi**2 / 2)),
        "tweedie": lambda: tweedie_log_density(y, mean, phi, values.get("tweedie_p"), 60),
        "inflated_nb2": lambda: np.log((y == 0) * special.expit(zero) + special.expit(-zero) * np.exp(nb2(y))),
    }[name]()


def field_covariance(mesh, values):
    m, kappa2 = len(mesh.vertices), 8 / values["range"] ** 2
    h1, h2 = values.get("h1", 0), values.get("h2", 0)
    diffusion = np.array([[np.exp(h1), h2], [h2, (1 + h2**2) / np.exp(h1)]])
    mass, stiffness = np.zeros(m), np.zeros((m, m))
    for corners in mesh.triangles:
        plane = np.c_[np.ones(3), mesh.vertices[corners]]
        area, slopes = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:]
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * slopes.T @ diffusion @ slopes
    operator = kappa2 * np.diag(mass) + stiffness
    return np.linalg.inv(operator @ np.diag(1 / mass) @ operator / (4 * np.pi * kappa2))


def interpolation(mesh, rows):
    x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
    corners = mesh.triangles[Triangulation(*mesh.vertices.T, mesh.triangles).get_trifinder()(x, y)]
    planes = np.concatenate([np.ones((len(x), 1, 3)), mesh.vertices[corners].transpose(0, 2, 1)], axis=1)
    matrix = np.zeros((len(x), len(mesh.vertices)))
    np.put_along_axis(matrix, corners, np.linalg.solve(planes, np.c_[np.ones(len(x)), x, y][..., None])[..., 0], 1)
    return matrix


def random_effects(rows, mesh, values):
    """The random effects' design and covariance: each grouping, ω, and ε in the observed years."""
    designs, covariances = [], []
    for name in (name for name in values if name.startswith("sd(")):
        designs.append(rows[name[3:-1]].to_dummies().to_numpy().astype(float))
        covariances.append(values[name] ** 2 * np.eye(designs[-1].shape[1]))
    if "sigma_O" in values:
        designs.append(interpolation(mesh, rows))
        covariances.append(values["sigma_O"] ** 2 * field_covariance(mesh, values))
    if "sigma_E" in values:
        years = np.unique(rows["year"])
        designs += [interpolation(mesh, rows) * (rows["year"].to_numpy() == year)[:, None] for year in years]
        correlation = float(values.get("rho", 0)) ** np.abs(years[:, None] - years)
        covariances.append(values["sigma_E"] ** 2 * np.kron(correlation, field_covariance(mesh, values)))
    return np.hstack(designs), linalg.block_diag(*covariances)


def laplace(density, fixed, design, covariance):
    """The log marginal likelihood, the mode and its Hessian. `density` gives each row's log density at η."""
    precision, u, h = np.linalg.inv(covariance), np.zeros(len(covariance)), 0.02
    for _ in range(200):
        far_down, down, centre, up, far_up = (density(fixed + design @ u + k * h) for k in range(-2, 3))
        first = (8 * (up - down) - (far_up - far_down)) / (12 * h)
        second = (16 * (up + down) - (far_up + far_down) - 30 * centre) / (12 * h**2)
        hessian = precision - design.T @ (second[:, None] * design)
        concave = np.linalg.eigvalsh(hessian)[0] > 0  # NB1 is not, far from the mode
        steering = hessian if concave else precision + design.T @ (np.abs(second)[:, None] * design)
        step = np.linalg.solve(steering, design.T @ first - precision @ u)
        if np.abs(step).max() < 1e-9:
            break
        u += step / max(1, 2 * np.abs(step).max())
    half_log_determinants = (np.linalg.slogdet(hessian)[1] + np.linalg.slogdet(covariance)[1]) / 2
    return centre.sum() - u @ precision @ u / 2 - half_log_determinants, u, hessian


def part_loglik(model, number, coefficients=None):
    """One part's log likelihood at the fitted parameters."""
    part = model.parts[number]
    values = {p.name: p.natural(value) for p, value in zip(part.component.parameters, part.theta, strict=True)}
    name, y, rows = part.component.likelihood_name, model.response, model.data
    design, covariance = random_effects(rows, model.spec.mesh, values)
    fixed = part.matrix(rows) @ (part.coefficients if coefficients is None else coefficients)
    if part is model.parts[-1] and model.spec.offset:
        fixed = fixed + np.log(rows["hooks"].to_numpy() / 1000)
    zero = model.parts[0].matrix(rows) @ model.parts[0].coefficients
    used = y > 0 if name in ("truncated_nb2", "gamma", "lognormal") else np.ones(len(y), dtype=bool)
    y = (y > 0).astype(int) if name == "binomial" else y
    return laplace(lambda eta: log_density(name, y[used], eta, values, zero), fixed[used], design[used], covariance)[0]


def loglik(model):
    return sum(part_loglik(model, k) for k, part in enumerate(model.parts) if not part.is_inflation)
