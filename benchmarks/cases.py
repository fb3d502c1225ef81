"""The models that are timed, each as a dictionary that both fit.py and fit.R read."""

import json
from pathlib import Path

import numpy as np
import polars as pl
from measure import SHARED, Usage

import cpueflow

IATTC = "iattc_blue_shark_hurdle_nb2"
LOGBOOK_SETS = SHARED / "data/simulated_logbook/sets.csv.gz"
_COLUMNS = {"catch": "BSH", "effort": "hooks", "targets": ["SBT", "ALB", "YFT", "BET"]}
_COLUMNS |= {role: role for role in ("date", "lon", "lat", "vessel", "trip", "hbf")}
LOGBOOK_RECIPE = {"fleets": {"logbook": {"recipe": "japan_logbook", "data": str(LOGBOOK_SETS), "columns": _COLUMNS}}}


def reference(name: str) -> dict:
    case = json.loads(next(SHARED.glob(f"reference/*/{name}.json")).read_text())
    paths = {key: str(SHARED / case[key]) for key in ("data", "grid", "mesh") if key in case}
    return case | paths | {"bias_correct": "bias_corrected" in case["expected"].get("index", [{}])[0]}


def recorded(expected: dict) -> tuple[dict, Usage]:
    """The peer's answer and cost, as a reference case holds them. They leave out R's start."""
    answer, years = {"loglik": expected["loglik"]}, expected.get("index", [{}])
    for ours, theirs in {"index": "estimate", "corrected": "bias_corrected"}.items():
        if theirs in years[0]:
            answer[ours] = [year[theirs] for year in years]
    seconds = expected["cpu_seconds"]
    gib = expected["peak_mib"] / 1024 if "peak_mib" in expected else None
    return answer, Usage(sum(seconds.values()) if isinstance(seconds, dict) else seconds, None, gib, None)


def references() -> dict[str, dict]:
    names = sorted(path.stem for path in SHARED.glob("reference/spatial/*.json"))
    return {name: reference(name) for name in [*names, "llsim_binomial_random_year_interactions"]}


def general() -> dict[str, dict]:
    """Without the case whose recorded fit is not a maximum."""
    names = sorted(path.stem for path in SHARED.glob("reference/general/*.json"))
    return {name: reference(name) for name in names if name != "yelloweye_hook_saturation"}


def relatives() -> dict[str, dict]:
    case = reference(IATTC)
    del case["expected"]
    return {
        "iattc, AR(1)": case | {"spatiotemporal": "ar1"},
        "iattc, delta_lognormal": case | {"family": "delta_lognormal"},
        "iattc, nb2": case | {"family": "nb2"},
        "iattc, (1\\|flag)": case | {"formula": "BSH ~ 0 + factor(year) + factor(quarter) + (1|flag)"},
    }


def logbook() -> dict:
    return {
        "data": str(LOGBOOK_SETS),
        "grid": str(SHARED / "data/simulated_logbook/grid.csv"),
        "mesh": str(SHARED / "reference/meshes/logbook"),
        "formula": "BSH ~ 0 + factor(year) + factor(quarter) + target + (1|vessel)",
        "family": "hurdle_nb2",
        "offset": "log(hooks/3000)",
        "at": {"quarter": 1, "target": "ALB", "hooks": 3000},
        "xy": ["lon", "lat"],
        "time": "year",
        "spatial": True,
        "spatiotemporal": "iid",
        "anisotropy": True,
        "bias_correct": False,
    }


def copies(folder: Path, count: int, later: bool = False) -> dict:
    """The logbook several times over, each time with vessels of its own, side by side or in `later` years."""
    sets = pl.read_csv(LOGBOOK_SETS, columns=["year", "quarter", "vessel", "lon", "lat", "hooks", "target", "BSH"])
    path = folder / f"copies_{count}_{later}.csv"
    changes = [(pl.col("vessel") + f"-{k}", pl.col("year") + 30 * k * later) for k in range(count)]
    pl.concat(sets.with_columns(each) for each in changes).write_csv(path)
    return logbook() | {"data": str(path)}


def ocean(folder: Path, quarters: int) -> dict:
    """A simulated hurdle with 300 knots. Each quarter has 5,000 sets, and ten new vessels that fish for ten years."""
    rng, n = np.random.default_rng(0), 5000 * quarters
    (lon, lat), step = rng.uniform(0, [[120], [40]], (2, n)), rng.integers(quarters, size=n)
    vessel = 10 * step + rng.integers(400, size=n)
    surfaces = np.sin(lon / 15) + np.cos(lat / 8) / 2 + np.sin(lon / 9 + step) * np.cos(lat / 7 + step**2) / 2
    mean = np.exp(surfaces + rng.normal(0, 0.4, vessel.max() + 1)[vessel])
    sets = pl.DataFrame({"BSH": rng.negative_binomial(2, 2 / (2 + mean)), "step": step, "vessel": vessel})
    sets = sets.with_columns(lon=lon, lat=lat).sort("step")
    sets.write_csv(data := folder / f"ocean_{quarters}.csv")
    sets.select("lon", "lat").head(1000).write_csv(grid := folder / f"ocean_grid_{quarters}.csv")
    files = {"data": str(data), "grid": str(grid), "mesh": _mesh(folder / f"ocean_{quarters}", np.c_[lon, lat], 300)}
    model = {"formula": "BSH ~ 0 + factor(step) + (1|vessel)", "time": "step", "anisotropy": False}
    return logbook() | files | model | {"offset": None, "at": {}}


def _mesh(stem: Path, points: np.ndarray, knots: int) -> str:
    mesh = cpueflow.Mesh.from_points(points, knots)
    pl.DataFrame(mesh.vertices).write_csv(f"{stem}_vertices.csv")
    pl.DataFrame(mesh.triangles).write_csv(f"{stem}_triangles.csv")
    return str(stem)


def with_knots(folder: Path, knots: int, spatiotemporal: str) -> dict:
    """NB2 on the logbook's last ten years, which is small enough for sdmTMB to finish."""
    sets = pl.read_csv(LOGBOOK_SETS).filter(pl.col("year") > pl.max("year") - 10).gather_every(3)
    points = sets.select("lon", "lat").to_numpy()
    points = points + np.random.default_rng(0).uniform(-0.5, 0.5, points.shape)  # within their 1° squares
    data, stem = folder / "ten_years.csv", _mesh(folder / f"mesh_{knots}", points, knots)
    sets.with_columns(lon=points[:, 0], lat=points[:, 1]).write_csv(data)
    model = {"formula": "BSH ~ 0 + factor(year) + factor(quarter) + target", "family": "nb2", "anisotropy": False}
    return logbook() | model | {"data": str(data), "mesh": stem, "spatiotemporal": spatiotemporal}
