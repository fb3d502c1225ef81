"""A whole configuration: the top-level keys, and a fleet as the sum of the other modules' sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cpueflow.config.base import Section
from cpueflow.config.modelling import STEP, Modelling
from cpueflow.config.observers import ObserverSource, ObserverUse
from cpueflow.config.preparing import Contribution, Preparing
from cpueflow.config.reading import Names, Source
from cpueflow.config.reporting import Assessment, Report
from cpueflow.config.sizes import Sizes
from cpueflow.core.files import folder_name

USUAL_SWEEPS = {"thresholds": [0.2, 0.4, 0.6, 0.8], "clusters": [2, 3, 4, 5, 6], "knots": [0.5, 2], "creep": [1, 2]}


def _yes_or_no(value: Any) -> Any:
    words = {"yes": True, "on": True, "true": True, "no": False, "off": False, "false": False}
    return words.get(value.lower(), value) if isinstance(value, str) else value


class Sweeps(Section):
    """The built-in sensitivity runs. Most refit the selected model. `true` stands for the usual values."""

    thresholds: list[Annotated[float, Field(gt=0, le=1)]] = Field(
        [], description="Reporting-rate thresholds; usually 0.2, 0.4, 0.6 and 0.8. A run with no threshold is added."
    )
    clusters: list[Annotated[int, Field(ge=1, le=50)]] = Field([], description="Numbers of clusters; usually 2 to 6.")
    knots: list[Annotated[float, Field(gt=0, le=100)]] = Field(
        [], description="Multiples of the number of knots; usually 0.5 and 2."
    )
    creep: list[Annotated[float, Field(ge=-20, le=20)]] = Field(
        [], description="Values of effort_creep, in % a year; usually 1 and 2. These runs need no fit."
    )
    without_response: bool = Field(
        True, description="If a covariate derives from the catch, also select and fit the model without it."
    )

    @field_validator(*USUAL_SWEEPS, mode="before")
    @classmethod
    def _usual_for_true(cls, value: Any, info: ValidationInfo) -> Any:
        value = _yes_or_no(value)
        return (USUAL_SWEEPS[str(info.field_name)] if value else []) if isinstance(value, bool) else value


class Bridge(Section):
    """Last time's inputs, from which the change in the index is split into its causes."""

    config: str | None = Field(
        None, description="The earlier configuration. By default, the settings have not changed."
    )
    data: Names | None = Field(None, description="The earlier data files. By default, those that `config` names.")

    @model_validator(mode="after")
    def _has_a_start(self) -> Self:
        if not (self.config or self.data):
            raise ValueError("give the earlier `config`, the earlier `data`, or both")
        return self


class Runs(Section):
    """The runs that are made beside a fleet's main one."""

    both_variants: bool = Field(False, description="Run the other variant too, and show it beside this one.")
    sensitivities: dict[str, dict[str, Any]] = Field(
        {}, description="Named runs, each a block of overrides. With `keep_model: true`, one skips the selection."
    )
    sweeps: Sweeps = Field(default_factory=Sweeps, description="The built-in sensitivity runs.")
    retrospective: int = Field(0, ge=0, le=20, description="Refit without the last 1, 2, ... up to this many years.")
    bridge: Bridge | None = Field(None, description="Split the change since an earlier run into its causes.")
    pin: Annotated[bool | str, BeforeValidator(_yes_or_no)] = Field(
        False,
        description="Reuse the model and clusters selected before: `true` for those in results/, "
        "or the path of an earlier results folder.",
    )


class Fleet(Runs, Modelling, Preparing, Source):
    """A fleet's settings, with its recipe's filled in."""

    citation: str | None = Field(None, description="The paper that the method follows.")
    stock: str | None = Field(
        None, pattern=r"\S", description="The species or stock. Only fleets of one are compared, or exported together."
    )
    confidential: bool = Field(True, description="Name no vessel, and show no cell with fewer than three vessels.")
    earlier_indices: str | None = Field(None, description="A table of earlier indices to plot beside this one.")
    assessment: Assessment = Field(default_factory=Assessment, description="How the index is exported.")
    recipe: str = Field("standard", description="A built-in recipe's name, or the path of your own YAML file.")
    sources: list[Contribution] = Field(
        [], description="The sources of a joint analysis. Write them as the list under `data`."
    )
    sizes: Sizes | None = Field(None, description="The lengths or ages of the catch, for compositions.")

    @property
    def contributions(self) -> list[Contribution]:
        """Its sources: one, unless `data` lists several."""
        return self.sources or [Contribution(**{key: getattr(self, key) for key in Source.model_fields})]

    @property
    def observer_use(self) -> ObserverUse | None:
        """None if it has no observers."""
        if not self.observer:
            return "threshold" if self.filters.reporting_rate and self.filters.reporting_rate.observer else None
        is_effort_only = self.reporting.observers == "joint" and not self.columns.catch
        return "alone" if is_effort_only else self.reporting.observers

    @property
    def observer_source(self) -> ObserverSource | None:
        files = self.observer or (self.filters.reporting_rate and self.filters.reporting_rate.observer)
        return files.beside(self, self.observer_use) if files and self.observer_use else None

    @property
    def awaits_variant(self) -> bool:
        """Whether it follows a paper's method though nobody has said that it should."""
        return bool(self.citation) and self.variant is None

    @property
    def is_joint(self) -> bool:
        return len(self.sources) > 1 or any(each.columns.fleet for each in self.contributions)

    @property
    def needs_adapting(self) -> bool:
        """Whether it asks for more than a yearly index of one fleet."""
        return self.index.step != "year" or bool(self.index.by or self.regions) or self.is_joint

    @property
    def has_positions(self) -> bool:
        return {"lon", "lat"} <= set(self.canonical_columns())

    @property
    def locates_regions(self) -> bool:
        return bool(self.regions or self.grid.file) or self.index.by in (*self.canonical_columns(), *self.derived)

    @property
    def covariate_names(self) -> list[str]:
        return [name for source in self.contributions for name in source.covariates]

    def canonical_columns(self) -> list[str]:
        own = pooled_columns([each.canonical_columns() for each in self.contributions], bool(self.sources))
        return list(dict.fromkeys([*(["catch"] if self.observer_use == "alone" else []), *own, *self.environment]))

    def prepared_columns(self, source: Source) -> list[str]:
        made = [STEP if self.index.step != "year" else None, self.index.by]
        return list(dict.fromkeys([*super().prepared_columns(source), *filter(None, made)]))

    @property
    def environment_files(self) -> list[str]:
        return [each.file for each in self.environment.values()]

    @property
    def regions_file(self) -> str | None:
        return self.regions if isinstance(self.regions, str) else None

    @property
    def grid_of_regions(self) -> str | None:
        """The grid's file, if it is from there that the rows get their regions."""
        is_known = not self.index.by or self.regions or self.index.by in Preparing.prepared_columns(self, self)
        return None if is_known else self.grid.file

    @property
    def domain_files(self) -> list[str]:
        names = (self.mesh.vertices, self.mesh.triangles, self.grid.file, self.regions_file, *self.environment_files)
        return list(dict.fromkeys(filter(None, names)))

    @property
    def holding_the_catch(self) -> list[str]:
        sources = [*self.contributions, *([self.observer_source] if self.observer_use == "alone" else [])]
        return list(dict.fromkeys(name for each in filter(None, sources) for name in self.from_response(each)))


def pooled_columns(columns: list[list[str]], listed: bool) -> list[str]:
    """Those that every source has. Sources that are `listed` have a fleet, and one vessel if they name none."""
    every = dict.fromkeys(name for own in ([*columns, ["fleet"]] if listed else columns) for name in own)
    return [name for name in every if name in ("fleet", "vessel") or all(name in own for own in columns)]


class Configuration(Section):
    seed: int = Field(1, ge=0, description="The seed from which every random stream derives.")
    device: Literal["auto", "cpu", "gpu"] = Field(
        "auto", description="Where models are fitted. `auto` takes a GPU if JAX finds one; `gpu` insists on one."
    )
    report: Report = Field(default_factory=Report, description="The title page of the working paper.")
    fleets: dict[str, Fleet] = Field({}, description="The fleets, by name.")

    @property
    def stocks(self) -> dict[str, list[str]]:
        """The fleets of each stock, by its first spelling. A lone stock, or one not named, has an empty name."""
        spelled, stocks = dict[str, str](), dict[str, list[str]]()
        for name, fleet in self.fleets.items():
            stock = (fleet.stock or "").strip()
            stocks.setdefault(spelled.setdefault(folder_name(stock).casefold(), stock), []).append(name)
        return stocks if len(stocks) > 1 else {"": list(self.fleets)}
