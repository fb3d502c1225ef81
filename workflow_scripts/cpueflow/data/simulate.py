"""A longline fleet whose true index is known. It shares no code with the engine that it is used to test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.config.preparing import Simulate
from cpueflow.config.scenarios import SCENARIOS

TARGETS = ["SBT", "ALB", "YFT", "BET"]
COLUMNS = {
    "catch": "BSH",
    "effort": "hooks",
    "date": "date",
    "lon": "lon",
    "lat": "lat",
    "vessel": "vessel",
    "trip": "trip",
    "hbf": "hbf",
    "targets": TARGETS,
    "vessel_class": "vessel_class",
    "target_group": "target",
    "area": "area",
    "gear": "gear",
    "lightsticks": "lightsticks",
    "experiment": "experiment",
    "swordfish": "SWO",
    "tunas": TARGETS,
}
"""The column mapping of the simulated sets. BSH_kg and SWO_kg are the same catches in weight."""

# The south-west corners of 40° by 25° of open sea. The Pacific one crosses the date line.
_CORNERS = {"indian": (60, -35), "atlantic": (-60, 15), "pacific": (160, 5)}
_WIDTH, _HEIGHT = 40, 25
# By target, from the shallowest gear to the deepest.
_SHARK_CATCHABILITY = np.array([0.6, 0.2, -0.2, -0.6])
_HOOKS_BETWEEN_FLOATS = np.array([5, 9, 13, 17])
_NEGATIVE_BINOMIAL_SIZE = 3
_REPORTED = 0.4


@dataclass(frozen=True)
class Simulated:
    sets: pl.DataFrame
    """The logbook, as a fleet would hand it in."""
    truth: pl.DataFrame
    """`year` and `index`: density summed over the whole fishing ground by area, scaled to a mean of 1."""
    observed: pl.DataFrame
    """The sets of the trips that had an observer, with all that they caught."""


def simulate(settings: Simulate, rng: np.random.Generator) -> Simulated:
    awkward = SCENARIOS[settings.scenario]
    years = np.arange(settings.years[0], settings.years[1] + 1)
    west, south = _CORNERS[settings.ocean]
    east, north = (axis.ravel() for axis in np.meshgrid(np.arange(_WIDTH) + 0.5, np.arange(_HEIGHT) + 0.5))
    area = np.cos(np.radians(south + north))
    habitat, log_density = _stock(len(years), east, north, awkward.drift, rng)
    progress, in_east = np.linspace(0, 1, len(years)), np.where(east > _WIDTH / 2, 1, 0)
    log_density += np.outer(progress, awkward.movement * (north / _HEIGHT - 0.5) - awkward.regional_fall * in_east)
    log_density += (awkward.patchiness - 1) * habitat
    total = np.exp(log_density) @ area

    trips = _trips(settings, len(years), habitat, area * np.exp(-awkward.westward * in_east), rng)
    each = {name: np.repeat(values, settings.sets) for name, values in trips.items()}
    n = len(each["year"])
    day = each["day"] + np.arange(n) % settings.sets
    square = _wander(east[trips["square"]], north[trips["square"]], settings.sets, rng)
    hooks = 10 * (rng.integers(150, 350, n) * np.exp(awkward.hooks_gain * (progress[each["year"]] - 0.5))).astype(int)
    season = 0.2 * np.sin(2 * np.pi * day / 365)
    log_rate = log_density[each["year"], square] + season + each["catchability"]
    mean = settings.catch_rate / awkward.rarity * hooks / 1000 * np.exp(log_rate) * area.sum() / total.mean()
    caught = _counts(mean, rng)
    sharks = np.where(each["reports"], caught, 0)
    if min(settings.reported) < 1:
        sharks = rng.binomial(sharks, np.linspace(*settings.reported, len(years))[each["year"]])
    if awkward.lapsing:
        fleet = 2 * settings.vessels
        since = np.where(rng.random(fleet) < awkward.lapsing, rng.integers(1, len(years), fleet), len(years))
        sharks = rng.binomial(sharks, np.where(each["year"] >= since[each["vessel"]], _REPORTED, 1))
    shallow = each["target"] < 2
    rigged = rng.integers(4, size=n // settings.sets).repeat(settings.sets) if awkward.target_hidden else each["target"]
    swordfish = _counts(hooks / 1000 * np.where(shallow, 1.8, 0.9), rng)
    tunas = {name: _counts(hooks / 1000 * np.where(each["target"] == k, 8, 0.6), rng) for k, name in enumerate(TARGETS)}
    sets = pl.DataFrame(
        {
            "date": (years[each["year"]] - 1970).astype("datetime64[Y]").astype("datetime64[D]") + day,
            "vessel": [f"V{vessel:03}" for vessel in each["vessel"] + 1],
            "trip": [f"T{trip:05}" for trip in np.arange(n) // settings.sets + 1],
            "lon": (west + east[square] + 180) % 360 - 180,
            "lat": south + north[square],
            "hooks": hooks,
            "hbf": _HOOKS_BETWEEN_FLOATS[rigged] + rng.integers(-2, 3, n),
            "vessel_class": np.array(["CT5", "CT6", "CT7"])[each["vessel_class"]],
            "target": np.full(n, "tunas") if awkward.target_hidden else np.array(TARGETS)[each["target"]],
            "area": np.char.add(np.where(north > _HEIGHT / 2, "N", "S"), np.where(in_east, "E", "W"))[square],
            "gear": np.where(each["monofilament"], "monofilament", "multifilament"),
            "lightsticks": np.where(rng.random(n) < np.where(rigged < 2, 0.7, 0.3), hooks // 4, 0),
            "experiment": np.where(each["experiment"], "yes", "no"),
            **tunas,
            "SWO": swordfish,
            "BSH": sharks,
            "SWO_kg": _weigh(swordfish, 50, rng),
            "BSH_kg": _weigh(sharks, 35, rng),
        }
    )
    observed = sets.clear()
    if settings.observed:
        places = rng.random((len(years), settings.vessels * settings.trips)).argsort(axis=1)
        is_observed = np.repeat(places.ravel() < np.ceil(settings.observed * places.shape[1]), settings.sets)
        observed = sets.with_columns(BSH=caught, BSH_kg=_weigh(caught, 35, rng)).filter(is_observed)
    return Simulated(sets, pl.DataFrame({"year": years, "index": total / total.mean()}), observed)


def _stock(
    years: int, east: np.ndarray, north: np.ndarray, drift: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The lasting map of each 1° square's quality, and its log density by year. Abundance roughly halves."""

    def smooth_map() -> np.ndarray:
        # A sum of random waves is a Gaussian field of unit variance; this one decorrelates over about 15°.
        waves = np.column_stack([east, north]) @ rng.normal(0, 1 / 8, (2, 60)) + rng.uniform(0, 2 * np.pi, 60)
        return np.sqrt(2 / 60) * np.cos(waves).sum(axis=1)

    habitat = 0.45 * smooth_map() + 1.2 * (0.5 - north / _HEIGHT)
    habitat = 0.55 * (habitat - habitat.mean()) / habitat.std()
    departures = [smooth_map()]
    for _ in range(years - 1):
        departures.append(0.6 * departures[-1] + 0.8 * smooth_map())
    level = np.linspace(0, np.log(0.5), years) + rng.normal(0, 0.1, years)
    return habitat, level[:, None] + habitat + drift * np.array(departures)


def _trips(
    settings: Simulate, years: int, habitat: np.ndarray, area: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """For each trip: who makes it, when, where, for what, and how well it catches and reports sharks."""
    awkward, shape = SCENARIOS[settings.scenario], (years, settings.vessels, settings.trips)
    year, licence, turn = (axis.ravel() for axis in np.indices(shape))
    n, progress = len(year), np.linspace(0, 1, years)

    def choose(log_weights: Callable[[float], np.ndarray]) -> np.ndarray:
        weights = [np.exp(log_weights(share)) for share in progress]
        return np.concatenate([rng.choice(len(w), n // years, p=w / w.sum()) for w in weights])

    # Where vessels improve, each licence passes to a new vessel once, so that old and new ones fish side by side.
    replaced = rng.integers(1, years, settings.vessels)
    generation = (year >= replaced[licence]).astype(int) if awkward.vessel_gain else 0
    ability = rng.normal([0, awkward.vessel_gain], awkward.vessel_sd, (settings.vessels, 2))
    size = ability + rng.normal(0, 0.1, ability.shape)
    size_class = np.digitize(size, np.quantile(size, [1 / 3, 2 / 3]))

    target = choose(lambda share: awkward.target_shift * (2 * share - 1) * _SHARK_CATCHABILITY)
    monofilament = rng.random(n) < 0.8
    catchability = ability[licence, generation] + awkward.target_effect * _SHARK_CATCHABILITY[target]
    span = 365 // settings.trips

    def draw_of_grounds(share: float) -> np.ndarray:
        is_left = habitat > np.quantile(habitat, 1 - awkward.leaving * min(2 * share, 1))
        return np.where(is_left, -np.inf, np.log(area) + awkward.contraction * share * habitat)

    return {
        "year": year,
        "day": turn * span + rng.integers(0, span - settings.sets + 1, n),
        "vessel": licence + settings.vessels * generation,
        "vessel_class": size_class[licence, generation],
        "square": choose(draw_of_grounds),
        "target": target,
        "monofilament": monofilament,
        "experiment": rng.random(n) < 0.05,
        "catchability": catchability + np.where(monofilament, 0.1, 0) + rng.normal(0, awkward.trip_sd, n),
        "reports": rng.random(n) >= awkward.silent_trips * progress[year],
    }


def _wander(east: np.ndarray, north: np.ndarray, sets: int, rng: np.random.Generator) -> np.ndarray:
    """The 1° square of each set, on walks that start at these places and turn back at the ground's edge."""

    def walk(start: np.ndarray, length: int) -> np.ndarray:
        path = start[:, None] + rng.normal(0, 1.2, (len(start), sets)).cumsum(axis=1)
        return (length - np.abs(path % (2 * length) - length)).astype(int).clip(0, length - 1).ravel()

    return walk(east, _WIDTH) + _WIDTH * walk(north, _HEIGHT)


def _counts(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(rng.gamma(_NEGATIVE_BINOMIAL_SIZE, mean / _NEGATIVE_BINOMIAL_SIZE))


def _weigh(fish: np.ndarray, mean_kg: float, rng: np.random.Generator) -> np.ndarray:
    return np.round(rng.gamma(8 * fish, mean_kg / 8), 1)
