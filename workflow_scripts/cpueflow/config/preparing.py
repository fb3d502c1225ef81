"""Settings that take records to the rows, mesh and grid of a model, and those of its checks."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator, model_validator

from cpueflow.config.base import Between, Section
from cpueflow.config.observers import ObserverFiles, ObserverUse
from cpueflow.config.reading import Environment, FreeName, Names, Source, listed
from cpueflow.config.scenarios import SCENARIOS
from cpueflow.core import limits

ERA, UNDER_REPORTING = "vessel_era", "under_reporting"
EMPTY_TRIP, LAPSED = "_empty_trip", "_lapsed"
"""Columns that mark what may be under-reporting and is taken at face value. They are there only if some is."""
MOST_CLUSTERS = 8
Longitude = Annotated[float, Field(ge=-180, le=360)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Month = Annotated[int, Field(ge=1, le=12)]
_Exemption = Annotated[dict[str, Names], Field(min_length=1)]
Share = Annotated[float, Field(gt=0, le=1)]
CellSize = Annotated[float, Field(ge=0.001, le=90)]
Scenario = Literal[*SCENARIOS]  # type: ignore[valid-type]


class Region(Section):
    """A box or a polygon. Its edges are inside it."""

    lon: tuple[Longitude, Longitude] | None = Field(
        None, description="The west and east edges of a box; [150, -130] crosses the date line."
    )
    lat: Between[Latitude] | None = Field(None, description="The south and north edges of a box.")
    polygon: list[tuple[Longitude, Latitude]] | None = Field(
        None, min_length=3, description="Corners as [lon, lat]. Each side goes the short way round the globe."
    )

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if bool(self.lon or self.lat) == bool(self.polygon):
            raise ValueError("give either a box (lon, lat) or a polygon")
        return self


class Closure(Region):
    """An area closed to fishing, cut from every year so that the years stay comparable."""

    months: list[Month] | None = Field(None, min_length=1, description="The closed months. By default, all.")
    exempt: Annotated[list[_Exemption], BeforeValidator(listed)] = Field(
        [],
        description="The fishing that the closure allows, such as `{gear: circle, bait: [mackerel, squid]}`. A row is "
        "kept if it has a listed value in every column named. Several such entries are alternatives.",
    )


class Activity(Section):
    """The least that a vessel must have fished, after the filters on years, places and values."""

    min_rows: int = Field(0, ge=0, description="The fewest rows (sets, in a logbook) in all years together.")
    min_years: int = Field(0, ge=0, description="The fewest years with a row.")


class ReportingRate(Section):
    """Keeps the trips or vessel-years that report the species in enough of their sets."""

    threshold: float | None = Field(
        None, ge=0, le=1, description="The least share of sets with a catch. It takes precedence over `observer`."
    )
    observer: ObserverFiles | None = Field(
        None, description="Short for the fleet's `observer`, with `reporting.observers: threshold`."
    )
    quantile: float = Field(0.25, ge=0, le=1, description="Which quantile of the observers' rates is the threshold.")
    unit: Literal["auto", "trip", "vessel"] = Field(
        "auto", description="Whose rate counts, within a year. `auto` is the trip if it is mapped, else the vessel."
    )


class Filters(Section):
    """Which rows are kept. The filters apply in this order."""

    years: Between[int | None] | None = Field(None, description="The first and last year; null is open.")
    regions: dict[str, Region | None] = Field({}, description="Named regions. A row must lie in one of them.")
    closures: dict[str, Closure | None] = Field({}, description="Named closures. A row must lie in none of them.")
    ranges: dict[str, Between[float | None] | None] = Field(
        {}, description="For a numeric column, the least and greatest value to keep; null is open."
    )
    keep: dict[str, Names | None] = Field({}, description="For a column, the only values to keep.")
    drop: dict[str, Names | None] = Field({}, description="For a column, the values to remove.")
    commonest: Names | None = Field(None, description="Columns of which only the commonest value is kept.")
    activity: Activity | None = Field(None, description="The least activity of a vessel.")
    reporting_rate: ReportingRate | None = Field(None, description="The filter on reporting rates.")

    def years_within(self, first: int | None, last: int) -> list[int | None]:
        """`years`, narrowed to these."""
        low, high = self.years or (None, None)
        return [max(filter(None, [low, first]), default=None), min(filter(None, [high, last]))]


class Suspect(Section):
    """The analyst's word on some suspect rows. It holds for the rows that it names, and never for a later year."""

    column: str | None = Field(
        None, description="The column in doubt: a role, a covariate or species_<target>. None for a whole row."
    )
    years: Between[int] = Field(description="The first and last year of the rows.")
    where: dict[str, Names] = Field(
        {}, description="Only the rows with these values, such as `vessel: [V001]`. `file` and `line` may be named too."
    )
    above: float | None = Field(None, description="Only the rows whose value in the column is above this.")
    below: float | None = Field(None, description="Only the rows whose value in the column is below this.")
    action: Literal["convert", "set_aside", "keep"] = Field(
        description="Multiply the column by `factor`, leave the rows out, or use them as they stand."
    )
    factor: float | None = Field(None, gt=0, description="What `convert` multiplies by: 100 for hooks in hundreds.")

    @field_validator("years", mode="before")
    @classmethod
    def _one_year(cls, value: Any) -> Any:
        years = value if isinstance(value, list | tuple) else [value]
        return [*years, *years] if len(years) == 1 else years

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.action == "convert") != (self.factor is not None):
            raise ValueError("`action: convert` needs a `factor`, and no other action takes one")
        if not self.column and (self.factor, self.above, self.below) != (None, None, None):
            raise ValueError("name the `column` that `factor`, `above` or `below` is of")
        return self


class Observer(ObserverFiles):
    """The records of the observers on some of the fleet's trips."""

    suspect: list[Suspect] = Field([], description="What to do with the observers' suspect rows.")


class Contribution(Source):
    """One of the sources of a joint analysis. What it leaves unsaid of its columns is as the fleet says."""

    name: str | None = Field(None, description="The fleet of its rows, unless `columns.fleet` gives each row's own.")
    filters: Filters = Field(default_factory=Filters, description="Filters of its rows alone, before the fleet's.")

    @model_validator(mode="after")
    def _has_no_observers(self) -> Self:
        if self.filters.reporting_rate and self.filters.reporting_rate.observer:
            raise ValueError("a source's reporting_rate cannot take observer files; give it a threshold")
        return self


class Zeros(Section):
    """Rows with no catch, for models of log CPUE."""

    exclude: bool = Field(False, description="Remove and count the rows with no catch.")
    limit: float = Field(0.05, ge=0, le=1, description="Stop if more than this share of the rows would be removed.")
    also: Names | None = Field(None, description="Other columns, such as swordfish, whose zeros are removed too.")


class Clusters(Section):
    """The factor `cluster`, from k-means on the proportions of the target species in each row."""

    number: Annotated[int, Field(ge=1, le=50)] | Literal["auto"] = Field(
        4,
        description=f"How many clusters; `auto` chooses up to {MOST_CLUSTERS} by BIC. Rows with no target catch are "
        "one more class.",
    )
    root: int = Field(
        1,
        ge=1,
        le=4,
        description="Distances are between these roots of the proportions: 2 is the square root. A higher root gives "
        "the scarcer species more say.",
    )
    restarts: int = Field(10, ge=1, le=1000, description="How many seeded starts k-means takes the best of.")
    centres: dict[str, dict[str, Annotated[float, Field(ge=0)]]] | None = Field(
        None, min_length=1, description="Fixed clusters in place of k-means: for each name, the species' proportions."
    )
    by: Literal["set", "trip"] = Field(
        "set", description="Whose catch the proportions are of: the row's, or its trip's."
    )
    habits: bool = Field(
        False, description="A catch that lies between clusters leans to those that its vessel was in that year."
    )
    components: int = Field(
        0, ge=0, le=5, description="Also make pc1, pc2, ...: principal components of the proportions' square roots."
    )
    without_catch: bool = Field(False, description="Leave out any target that is also mapped as the catch.")
    leave_out: list[str] = Field([], description="Targets that play no part in the proportions.")

    def species(self, columns: Collection[str]) -> list[str]:
        """Those of the columns that the proportions are of."""
        left_out = [f"species_{name}" for name in self.leave_out]
        return sorted(name for name in columns if name.startswith("species_") and name not in left_out)


class Reporting(Section):
    """Under-reporting that the data can reveal. `true` corrects it where they do, and `false` never does."""

    observers: ObserverUse = Field(
        "joint",
        description="What the fleet's `observer` is for. `joint` fits one model to both sources; `alone` fits the "
        "observers' rows, and takes only effort from the logbooks; `threshold` sets that of filters.reporting_rate; "
        "`none` marks a recipe that has no use for observers.",
    )
    silent_trips: bool | Literal["auto"] = Field(
        False,
        description="Remove the trips (or vessel-years) with no catch that are in excess of chance. `auto` keeps "
        "them, and withholds the index if its trend depends on them.",
    )
    lapses: bool | Literal["auto"] = Field(
        False,
        description="Make the covariate under_reporting: the chance that a vessel's reports have fallen by a step, or "
        "have yet to rise by one. `auto` counts a step only if the vessel's other species do not move with it.",
    )


_NEEDS = {"classes": ("of", "breaks"), "cell": (), "region": ("regions",)}


class Derived(Section):
    """A factor made from other columns."""

    kind: Literal["classes", "quantiles", "presence", "combination", "cell", "region"] = Field(
        description="Classes at `breaks`; classes at quantiles; above zero or not; the levels of several columns "
        "joined; the square that holds the position; or the first of `regions` that does."
    )
    of: Names | None = Field(None, description="The column. Several are summed, or joined in a combination.")
    per: Names | None = Field(None, description="Columns whose sum divides the value, for a rate or a ratio.")
    breaks: list[float] = Field([], description="The rising values at which a new class starts.")
    labels: list[str] | None = Field(None, description="Names for the classes: one more than there are breaks.")
    number: int = Field(4, ge=2, le=100, description="How many classes of quantiles. Tied cuts merge.")
    size: CellSize = Field(5, description="The side of a square, in degrees.")
    regions: dict[str, Region] = Field({}, description="The levels of a `region` factor.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if absent := [key for key in _NEEDS.get(self.kind, ("of",)) if not getattr(self, key)]:
            raise ValueError(f"a factor of kind {self.kind} needs {' and '.join(absent)}")
        if any(low >= high for low, high in pairwise(self.breaks)):
            raise ValueError("each of the breaks must be above the one before")
        if self.labels is not None and not len(set(self.labels)) == len(self.labels) == len(self.breaks) + 1:
            raise ValueError(f"{len(self.breaks)} breaks need {len(self.breaks) + 1} different labels")
        return self

    @property
    def columns(self) -> list[str]:
        """The columns that it is made from."""
        given = [*(self.of or []), *(self.per or [])]
        return ["lon", "lat"] if self.kind in ("cell", "region") else list(dict.fromkeys(given))


class MeshSettings(Section):
    """The triangles on which spatial fields are estimated."""

    knots: int = Field(
        100, ge=3, le=limits.KNOTS, description="How many knots lie among the data; at most one a distinct position."
    )
    most_knots: int | None = Field(
        None, ge=3, le=limits.KNOTS, description="Double the knots until the index stops moving, up to this many."
    )
    most_effects: int = Field(
        25_000,
        ge=1,
        description="Nor is it refined beyond this many knots times steps; a quarter, in a Poisson-link family.",
    )
    buffer: float = Field(0.15, gt=0, le=2, description="The margin round the data, as a share of their extent.")
    vertices: str | None = Field(None, description="Your own mesh: a table of its vertices, with `lon` and `lat`.")
    triangles: str | None = Field(
        None, description="Your own mesh: a table of three zero-based vertex numbers a row. By default, Delaunay's."
    )
    barrier: bool = Field(False, description="Keep correlation from crossing land, by the built-in coast.")
    range_fraction: float = Field(0.1, gt=0, le=1, description="With a barrier, the range on land over that at sea.")

    @model_validator(mode="after")
    def _triangles_have_vertices(self) -> Self:
        if self.triangles and not self.vertices:
            raise ValueError("triangles need vertices too")
        return self


class Grid(Section):
    """The places over which a spatial index is summed."""

    over: Literal["cells", "knots"] = Field(
        "cells", description="Cells weighted by their sea area, or the mesh's knots with equal weights."
    )
    ground: Literal["fished", "known"] = Field(
        "fished", description="With no `file`: every cell ever fished, or those that the model knows in all years."
    )
    cell_size: CellSize | None = Field(
        None, description="The side of a cell in degrees. By default 5, or less where the data span under 35°."
    )
    file: str | None = Field(
        None, description="Your own grid: a table with `lon`, `lat` and, if you wish, `area`, covariates and times."
    )
    mask: str | None = Field(None, description="The cells that count at each time, such as `sst > 16`.")


class Diagnostics(Section):
    """Checks of the selected model."""

    simulations: int | None = Field(
        None,
        ge=50,
        le=100_000,
        description="How many data sets the checks simulate. By default 250, or as few as 50 for a large fleet.",
    )
    steps: bool = Field(True, description="Refit the model one term at a time, for the step plot.")


class SelfTest(Section):
    """Simulating from the selected model at the fleet's own rows, and refitting."""

    replicates: int = Field(0, ge=0, le=100_000, description="How many data sets to simulate and refit; 0 is none.")


class Simulate(Section):
    """A simulated fleet with a known true index, in place of data files."""

    scenario: Scenario = Field("plain", description="What misleads the nominal index; `mixed` is some of several.")
    ocean: Literal["indian", "atlantic", "pacific"] = Field("indian", description="Where the fleet fishes.")
    years: tuple[int, int] = Field((2014, 2023), description="The first and last year.")
    vessels: int = Field(20, ge=1, le=100_000, description="How many vessels fish in a year.")
    trips: int = Field(2, ge=1, le=12, description="How many trips each makes in a year.")
    sets: int = Field(6, ge=1, le=28, description="How many sets a trip has.")
    catch_rate: float = Field(1, gt=0, le=1000, description="Roughly the mean catch per 1,000 hooks.")
    observed: float = Field(0, ge=0, le=1, description="The share of trips with an observer, who gives `observer`.")
    reported: tuple[Share, Share] = Field(
        (1, 1), description="The share of the catch that logbooks report in the first year and in the last."
    )

    @model_validator(mode="after")
    def _years_rise(self) -> Self:
        if not 1900 <= self.years[0] < self.years[1] <= 2100:
            raise ValueError("years is [first, last]: two different years between 1900 and 2100")
        return self


class Preparing(Section):
    """The keys of a fleet that this module describes."""

    simulate: Simulate | None = Field(None, description="Simulate the fleet's data instead of reading them.")
    observer: Observer | None = Field(
        None,
        description="Observers' files: a path, or `data` with any of `columns`, `covariates` and `reading`, which "
        "default to the fleet's, and `catch_table` and `suspect`, which do not.",
    )
    totals: bool = Field(False, description="Estimate the catch of all the logbooks' effort. It needs `observer`.")
    suspect: list[Suspect] = Field([], description="What to do with suspect rows: convert, set aside or keep them.")
    filters: Filters = Field(default_factory=Filters, description="Which rows are kept.")
    trips: bool = Field(False, description="Sum the sets of each trip, and model the trips.")
    zeros: Zeros = Field(default_factory=Zeros, description="What becomes of rows with no catch.")
    derived: dict[str, Derived | None] = Field({}, description="Factors made from other columns, by their names.")
    merge: dict[str, dict[str, str] | None] = Field(
        {}, description="For a factor, levels and the levels that they become, such as `area: {56: 57}`."
    )
    clusters: Clusters | None = Field(None, description="Targeting clusters.")
    reporting: Reporting = Field(default_factory=Reporting, description="Allowances for under-reporting.")
    environment: dict[FreeName, Environment] = Field(
        {}, description="Covariates to join to the sets and the grid, each from a file, such as `sst: sst.nc`."
    )
    regions: str | dict[str, Region] | None = Field(
        None, description="The regions that each get an index: named boxes or polygons, or a GeoJSON file."
    )
    mesh: MeshSettings = Field(default_factory=MeshSettings, description="The mesh of a spatial model.")
    grid: Grid = Field(default_factory=Grid, description="The grid of a spatial index.")
    diagnostics: Diagnostics = Field(default_factory=Diagnostics, description="Checks of the selected model.")
    self_test: SelfTest = Field(default_factory=SelfTest, description="The self-test of the selected model.")

    @field_validator("regions", mode="wrap")
    @classmethod
    def _file_or_shapes(cls, value: Any, _: Any) -> Any:
        """Checked as one kind, so that a mistake in a box is not also reported as a bad path."""
        if value is None or isinstance(value, str):
            return value
        return TypeAdapter(dict[str, Region], config={"coerce_numbers_to_str": True}).validate_python(value)

    @field_validator("derived")
    @classmethod
    def _factor_names_are_free(cls, derived: dict[str, Derived | None]) -> dict[str, Derived | None]:
        for name in derived:
            if name in ("", "*", "cluster", "x_km", "y_km") or name.startswith(("species_", "^", "_")):
                raise ValueError(f"{name!r} cannot be a derived factor's name; give it another")
        return derived

    def derived_columns(self, columns: Collection[str]) -> dict[str, list[str]]:
        """The factors that can be made from rows with these columns, each with those of them that it rests on."""
        sources = {column: [column] for column in columns}
        if self.clusters and len(species := self.clusters.species(columns)) > 1:
            names = ["cluster", *(f"pc{k + 1}" for k in range(min(self.clusters.components, len(species) - 1)))]
            sources |= {name: species for name in names if name not in columns}
        for name, factor in self.derived.items():
            if factor and name not in sources and set(factor.columns) <= set(sources):
                sources[name] = sorted({source for column in factor.columns for source in sources[column]})
        return {name: origin for name, origin in sources.items() if name not in columns}

    def prepared_columns(self, source: Source) -> list[str]:
        """The columns that a formula can use, known without opening a file."""
        columns = source.canonical_columns()
        made = list(self.derived_columns(columns))
        if "vessel" in columns:
            made += [ERA, UNDER_REPORTING] if self.reporting.lapses else [ERA]
        if {"lon", "lat"} <= set(columns):
            made += ["x_km", "y_km"]
        return [*columns, *made]

    def from_response(self, source: Source) -> list[str]:
        """The columns, other than `catch`, whose values depend on the catch that is being standardised."""
        headers, amounts = source.headers, ("swordfish", "tunas", *source.columns.species, *source.covariates)
        holding = [name for name in amounts if set(headers.get(name, [])) & set(headers.get("catch", []))]
        derived = self.derived_columns(source.canonical_columns())
        return [*holding, *(name for name, origin in derived.items() if {"catch", *holding} & set(origin))]
