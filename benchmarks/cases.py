"""The models that are timed, each as a dictionary that both fit.py and fit.R read."""

import json
from pathlib import Path

import numpy as np
import polars as pl

import cpueflow
from measure import SHARED, Usage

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
    if "bias_corrected" in years[0]:
        answer["corrected"] = [year["bias_corrected"] for year in years]
    elif "estimate" in years[0]:
        answer["index"] = [year["estimate"] for year in years]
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


def smooths(folder: Path) -> dict[str, dict]:
    """The models that mgcv's users fit to a logbook. Its positions are the centres of 1° squares."""
    rng, sets = np.random.default_rng(0), pl.read_csv(LOGBOOK_SETS, try_parse_dates=True)
    sets = sets.select("year", "vessel", "lon", "lat", "hooks", "hbf", "BSH", month=pl.col("date").dt.month())
    for name, table in {"squares": sets, "tenfold squares": pl.concat([sets] * 10)}.items():
        table.write_csv(folder / f"{name}.csv")
        moved = ((pl.col(axis) + rng.uniform(-0.5, 0.5, table.height)).round(5) for axis in ("lon", "lat"))
        table.with_columns(moved).write_csv(folder / f"{name.replace('squares', 'exact')}.csv")

    def case(position: str = "s(lon, lat, k = 100)", rows: str = "squares") -> dict:
        formula = f'BSH ~ 0 + factor(year) + {position} + s(hbf) + s(month, bs = "cc") + (1|vessel)'
        model = {"formula": formula, "family": "nb2", "offset": "log(hooks)"}
        # bam draws other knots, maximises another criterion and rounds exact positions, so its fit is only close.
        within = 0.15 if "exact" in rows else 0.05
        return model | {"data": str(folder / f"{rows}.csv"), "links_every": 97, "links_within": within}

    return {
        "s(lon, lat)": case(),
        "s(lon, lat), 1.1 million sets": case(rows="tenfold squares"),
        "s(lon, lat), distinct positions": case(rows="exact"),
        "s(lon, lat), 1.1 million distinct positions": case(rows="tenfold exact"),
        "te(lon, lat)": case("te(lon, lat, k = 10)"),
        "te(lon, lat, year)": case("te(lon, lat, year, d = c(2, 1), k = c(30, 10))"),
        "ti(lon, lat, year)": case("s(lon, lat, k = 100) + ti(lon, lat, year, d = c(2, 1), k = c(30, 6))"),
        "s(lon, lat, by = year)": case("s(lon, lat, k = 30, by = factor(year))"),
    }


def _ocean_sets(quarters: int, sets: int, joining: int, life: int) -> tuple[pl.DataFrame, np.ndarray]:
    """Each quarter has this many sets and new vessels. A vessel fishes for `life` quarters, on a new ground in each.

    The true index of each quarter comes with them.
    """
    rng, n = np.random.default_rng(0), sets * quarters
    step, berth = np.arange(n) // sets, rng.integers(joining * life, size=n)
    corner, vessel = np.array([[120], [40]]), joining * step + berth
    grounds = rng.uniform(0, corner, (2, quarters * joining * life))[:, step * joining * life + berth]
    x, y = corner - np.abs(np.abs(grounds + rng.normal(0, 2, (2, n))) - corner)

    def density(x: np.ndarray, y: np.ndarray, step: np.ndarray | int) -> np.ndarray:
        moving = np.sin(x / 9 + step) * np.cos(y / 7 + step**2) / 2
        return np.exp(np.sin(x / 15) + np.cos(y / 8) / 2 + moving - step / 300)

    mean = density(x, y, step) * np.exp(rng.normal(0, 0.4, vessel.max() + 1)[vessel])
    table = pl.DataFrame({"BSH": rng.negative_binomial(2, 2 / (2 + mean)), "step": step, "vessel": vessel})
    cells = np.meshgrid(np.arange(120) + 0.5, np.arange(40) + 0.5)
    truth = np.array([density(*cells, each).mean() for each in range(quarters)])
    return table.with_columns(lon=(x + 150).round(2), lat=(y - 20).round(2)), truth


def ocean(folder: Path, quarters: int) -> dict:
    """A simulated hurdle with 300 knots, 5,000 sets a quarter and 400 vessels at a time."""
    sets = _ocean_sets(quarters, 5000, 10, 40)[0]
    sets.write_csv(data := folder / f"ocean_{quarters}.csv")
    sets.select("lon", "lat").head(1000).write_csv(grid := folder / f"ocean_grid_{quarters}.csv")
    mesh = _mesh(folder / f"ocean_{quarters}", sets.select("lon", "lat").to_numpy(), 300)
    model = {"formula": "BSH ~ 0 + factor(step) + (1|vessel)", "time": "step", "anisotropy": False}
    return logbook() | {"data": str(data), "grid": str(grid), "mesh": mesh} | model | {"offset": None, "at": {}}


def whole_ocean(folder: Path) -> tuple[dict, np.ndarray]:
    """A configuration with AR(1) fields, 10 million sets and 10,000 vessels; and the true index."""
    sets, truth = _ocean_sets(220, 45_500, 37, 54)
    when = {"year": 1970 + pl.col("step") // 4, "quarter": 1 + pl.col("step") % 4}
    sets = sets.with_columns(**when, hooks=2500, vessel=pl.format("V{}", "vessel"))
    sets.drop("step").write_csv(data := folder / "ocean.csv")
    columns = {"catch": "BSH", "effort": "hooks"} | {role: role for role in ("year", "quarter", "lon", "lat", "vessel")}
    model = {"formula": "0 + factor(step) + (1|vessel)", "family": "hurdle_nb2", "time": "step"}
    fleet = {"recipe": "custom", "data": str(data), "columns": columns, "index": {"step": "quarter"}}
    fleet |= {"model": model | {"spatial": True, "spatiotemporal": "ar1"}, "mesh": {"knots": 300}}
    return {"fleets": {"ocean": fleet | {"cross_validation": {"enabled": False}}}}, truth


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
