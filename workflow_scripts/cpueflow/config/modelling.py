"""Settings of the model, its selection, the index and its intervals."""

from itertools import chain
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, FiniteFloat, Tag, field_validator, model_validator

from cpueflow.config.base import Between, Section

Family = Literal[
    "gaussian",
    "student",
    "binomial",
    "binomial_cloglog",
    "poisson",
    "censored_poisson",
    "nb1",
    "nb2",
    "gamma",
    "lognormal",
    "gengamma",
    "truncated_nb1",
    "truncated_nb2",
    "nb2_mix",
    "gamma_mix",
    "lognormal_mix",
    "tweedie",
    "hurdle_nb1",
    "hurdle_nb2",
    "delta_gamma",
    "delta_lognormal",
    "delta_gengamma",
    "delta_gamma_mix",
    "delta_lognormal_mix",
    "delta_gamma_poisson_link",
    "delta_lognormal_poisson_link",
    "zinb2",
]
LOGNORMAL = ("gaussian", "lognormal", "delta_lognormal")
"""The families whose last part is a linear model of the log catch."""
NO_SELECTION = {"selection": {"strategy": "none"}, "cross_validation": {"enabled": False}}
"""The overrides under which a model is fitted as it is stated."""
BINOMIAL = ("binomial", "binomial_cloglog")
NO_DISPERSION = (*BINOMIAL, "poisson", "censored_poisson")
CAN_BE_THINNED = ("poisson", "nb1", "nb2", "tweedie")
"""The families in which to report a share of the catch is only to scale its mean."""
Step = Literal["year", "quarter", "month"]
PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
STEP = "step"
"""The column that numbers an index's quarters or months on through the years."""


def _kind_of_field(value: object) -> object:
    """In any case of letters. YAML 1.1 reads a bare `off` as false, and sdmTMB takes `on` for iid."""
    value = ("iid" if value else "off") if isinstance(value, bool) else value
    return {"on": "iid"}.get(value.lower(), value.lower()) if isinstance(value, str) else value


Spatiotemporal = Annotated[Literal["off", "iid", "ar1", "rw"], BeforeValidator(_kind_of_field)]
T = TypeVar("T")
PerPart = Annotated[
    Annotated[T, Tag("one")] | Annotated[tuple[T, T], Tag("pair")],
    Discriminator(lambda value: "pair" if isinstance(value, list | tuple) else "one"),
]
"""One value, or a pair with one for each part."""


def each_of(value: T | tuple[T, ...]) -> tuple[T, ...]:
    return value if isinstance(value, tuple) else (value,)


class ModelSettings(Section):
    """The full model: the one fitted when nothing is selected, and the largest that a search may reach."""

    formula: str = Field(
        "factor(year)",
        description="The terms, as in R. With no left side the response is catch; for gaussian and student, "
        "log(catch / effort).",
    )
    zero_formula: str | None = Field(
        None, description="The terms of the encounter or zero-inflation part, where they differ from the formula's."
    )
    family: Family = Field("nb2", description="The family. A fleet that states it compares none of its recipe's.")
    offset: str | None = Field(
        "log(effort)",
        description="The offset. It is not used where the response, the trials or an offset() allow for effort, nor "
        "for binomial with no trials.",
    )
    dispersion_formula: str | None = Field(None, description="The terms of the log dispersion, as in glmmTMB.")
    censored: str | None = Field(
        None, description="censored_poisson: the rows whose catch is a lower bound, such as `baits < 0.02*effort`."
    )
    censored_upper: str | None = Field(
        None, description="The column of the most that a censored catch can have been. A blank in it means no limit."
    )
    trials: str | None = Field(
        None,
        description="The binomial families: the number of trials, such as `effort`. The response is then the catch, "
        "and otherwise whether there was one.",
    )
    smooth_knots: dict[str, list[FiniteFloat]] | None = Field(
        None, description="The ends or all the knots of a covariate's smooth, such as `month: [0.5, 12.5]`."
    )
    spatial: PerPart[bool] = Field(
        False, description="Fit a spatial field that is the same in every year. A pair has a value for each part."
    )
    spatiotemporal: PerPart[Spatiotemporal] = Field("off", description="Fit a field for each year or other time step.")
    share_range: PerPart[bool] = Field(True, description="Give the spatial and the yearly fields one range.")
    spatial_varying: PerPart[str | None] = Field(
        None, description="Terms that a field multiplies. `0 + factor(quarter)` gives seasonal fields."
    )
    time_varying: PerPart[str | None] = Field(None, description="Terms whose coefficients change through time.")
    time_varying_type: Literal["rw", "rw0", "ar1"] = Field(
        "rw", description="How they change: a random walk from any value, one from zero, or AR(1)."
    )
    time: str = Field(
        "year",
        description="The column of the fields' time steps. It is `step` under a quarterly or monthly index. If it is "
        "finer than the index, the index is the mean over its steps.",
    )
    extra_time: list[Annotated[int, Field(ge=1900, le=2100)]] = Field(
        [], description="Years with no rows to forecast. They go to series.csv, and never to the index or an export."
    )
    anisotropy: bool = Field(False, description="Let the fields' range depend on direction.")
    priors: dict[str, PerPart[dict[str, FiniteFloat] | None]] | None = Field(
        None,
        description="Priors, by the name of a parameter or coefficient, such as `range: {above: 200}` (in km), "
        "`sigma_O: {below: 1}` or `depth: {mean: 0, sd: 1}`.",
    )
    fixed: dict[str, PerPart[FiniteFloat | None]] | None = Field(
        None, description="Parameters to hold at a value, such as `tweedie_p: 1.5`."
    )
    tied: list[Annotated[list[str], Field(min_length=1)]] = Field(
        [], description="Lists of fields' standard deviations that share one value, such as `[[sigma_O, sigma_E]]`."
    )
    start: dict[str, PerPart[FiniteFloat | None]] | None = Field(
        None, description="Values to start the search from, such as `range: 300`."
    )
    reml: bool = Field(
        False, description="Refit the selected model by REML. In delta_lognormal, only the positive part is."
    )
    year_interactions: Literal["fixed", "random"] = Field(
        "fixed", description="Fit each interaction of year with a factor as written, or as a random intercept."
    )
    encounter_effort: bool = Field(
        False,
        description="Add log(effort) to the encounter part, and to a gamma or lognormal positive part, unless the "
        "part has a term in effort already.",
    )
    area_trends: str | None = Field(
        None,
        description="A factor of place, such as area. In a model with no fields, each of its levels gets a random "
        "intercept in each year, unless the model has that interaction already.",
    )
    adapt: bool = Field(
        True,
        description="Where the index is by quarter, month or region, or the role fleet is mapped, add the terms that "
        "this calls for.",
    )
    tailor: bool = Field(
        False,
        description="Suit the model to the data: add each covariate, do without what is not mapped or cannot be told "
        "from year, and fall back to a simpler model if the data are thin or the fit fails. Each change is reported.",
    )
    aggregated: bool = Field(
        False,
        description="If the rows are totals of very unequal effort, let the dispersion and the chance of a catch "
        "depend on effort, and take out curves in effort. A model that is adapted does this by default.",
    )
    simple_encounter: bool = Field(
        False,
        description="If under 5% of the rows are empty, and too few for the encounter part's factors, keep only the "
        "one that explains them best. A model that is adapted does this by default.",
    )
    fleet_dispersion: bool = Field(False, description="Give each fleet of a joint analysis a dispersion of its own.")
    equal_strata: str | None = Field(
        None,
        description="A factor of place, such as cell. Its levels get the same weight in each step, however many "
        "rows they have. For a model with no random effects.",
    )
    leave_out: list[str] = Field([], description="Columns whose terms are taken out of every formula.")
    keep: list[str] = Field([], description="Columns whose main effects no search may drop. Adapting adds fleet.")
    thinned: bool = Field(
        False, description="Whether logbooks' rows have a reporting rate, beside observers' rows. A rule sets it."
    )
    regions: str | None = Field(
        None,
        description="A factor whose levels keep trends of their own through any search or simplification. Adapting "
        "sets it to index.by.",
    )

    @property
    def has_yearly_fields(self) -> bool:
        return any(kind != "off" for kind in each_of(self.spatiotemporal))

    @property
    def has_fields(self) -> bool:
        return any(each_of(self.spatial)) or self.has_yearly_fields or any(each_of(self.spatial_varying))

    @property
    def names_of_parameters(self) -> list[str]:
        """Those that its priors, fixed values, ties and starts name."""
        return [*(self.priors or ()), *(self.fixed or ()), *(self.start or ()), *chain(*self.tied)]

    @property
    def follows_time(self) -> bool:
        """Whether a field or a coefficient changes from one of its time steps to the next."""
        return self.has_yearly_fields or any(each_of(self.time_varying))


class StructureSettings(Section):
    """A candidate of the second stage. What it does not state is as in `model`."""

    formula: str | None = Field(None, description="The terms, as in model.formula.")
    zero_formula: str | None = Field(None, description="The terms of the encounter or zero-inflation part.")
    dispersion_formula: str | None = Field(None, description='The terms of the log dispersion; "" for none.')
    spatial: PerPart[bool] | None = Field(None, description="Fit a spatial field.")
    spatiotemporal: PerPart[Spatiotemporal] | None = Field(None, description="Fit a field for each year.")
    share_range: PerPart[bool] | None = Field(None, description="Give the spatial and the yearly fields one range.")
    spatial_varying: PerPart[str | None] = Field(None, description='Terms that a field multiplies; "" for none.')
    time_varying: PerPart[str | None] = Field(None, description='Terms that change through time; "" for none.')
    anisotropy: bool | None = Field(None, description="Let the fields' range depend on direction.")
    selectable: bool = Field(
        True, description="If false, it is only shown. So is a recipe's candidate that contradicts a fleet's `model`."
    )

    @property
    def changes(self) -> dict[str, object]:
        return self.model_dump(exclude_none=True, exclude={"selectable"})

    def applied_to(self, model: ModelSettings) -> ModelSettings:
        return model.but(**self.changes)


class Selection(Section):
    """How the family and then the terms are chosen."""

    strategy: Literal["none", "candidates", "stepwise", "forward"] = Field(
        "none",
        description="none fits `model` as stated and compares nothing; candidates compares `structures`; "
        "stepwise searches both ways by AIC; forward adds terms by deviance per degree of freedom.",
    )
    families: list[Family] = Field([], description="Families to compare first, by default on the full model.")
    family_criterion: Literal["aic", "bic", "aic_and_bic", "held_out", "simplest_held_out"] = Field(
        "aic_and_bic",
        description="What picks the family. held_out is the log probability of held-out catches, which is "
        "comparable between count and continuous families; it also settles a disagreement under aic_and_bic. "
        "simplest_held_out takes the family with fewest parameters of those within one standard error of the best.",
    )
    family_model: StructureSettings = Field(
        StructureSettings(), description="Changes that make the model quicker while the families are compared."
    )
    structures: dict[str, StructureSettings] = Field(
        {}, description="The candidates by name, for the strategy `candidates`."
    )
    criterion: Literal["aic", "bic", "aic_and_bic", "held_out"] = Field(
        "aic_and_bic",
        description="What picks the structure. Under aic_and_bic, cross-validation settles a disagreement. "
        "A stepwise search uses BIC if this is bic, and otherwise AIC.",
    )
    least_reduction: float = Field(
        0.01, ge=0, lt=1, description="forward: the share by which a term must cut deviance per degree of freedom."
    )
    significance: float = Field(
        0.05, gt=0, le=1, description="forward: the level that a term's likelihood-ratio test must pass."
    )
    hierarchy: bool = Field(True, description="forward: an interaction may enter only after its main effects.")

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if len(set(self.families)) < len(self.families):
            raise ValueError("families names a family twice; name each once")
        apart = [name for name in self.families if name in ("gaussian", "student", *BINOMIAL, "censored_poisson")]
        if apart and len(self.families) > 1 and set(self.families) not in ({"gaussian", "student"}, set(BINOMIAL)):
            raise ValueError(
                f"{apart[0]} has a response of its own, so it cannot be ranked against other families; take it out of "
                "families, and use lognormal or delta_lognormal for a lognormal model of catch"
            )
        if self.strategy == "candidates" and not self.structures:
            raise ValueError("the strategy `candidates` needs structures; list some, or set strategy: none")
        return self

    @property
    def compared_families(self) -> list[Family]:
        return [] if self.strategy == "none" else self.families

    @property
    def compared_structures(self) -> dict[str, StructureSettings]:
        return self.structures if self.strategy == "candidates" else {}


class CrossValidation(Section):
    """How models are scored on rows that they were not fitted to."""

    enabled: bool = Field(False, description="Cross-validate every structure, or the one model that a search ends on.")
    folds: int = Field(10, ge=2, le=100, description="The number of folds. They are stratified by year.")
    unit: Literal["set", "trip", "vessel"] = Field("set", description="What is kept whole within a fold.")
    score: Literal["rmse", "mae", "log_score"] = Field("rmse", description="The score that picks a structure.")
    family_folds: int = Field(2, ge=1, description="How many of the folds are held out to compare families.")
    chunk: int = Field(5, ge=1, description="How many of a structure's folds one job takes. It changes no result.")


def _with_values(value: object) -> object:
    return dict.fromkeys([value] if isinstance(value, str) else value) if isinstance(value, str | list) else value


class Index(Section):
    """What the index is."""

    method: Literal["auto", "grid", "means"] = Field(
        "auto",
        description="grid sums expected catch over the cells; means back-transforms marginal year means. "
        "auto is grid for a model with fields or a smooth of position, and otherwise means.",
    )
    step: Step = Field("year", description="The time step of indices.csv. index.csv is always yearly.")
    year_start: int = Field(
        1, ge=1, le=12, description="The month in which the fishing year starts. A year is named for its first month."
    )
    by: str | None = Field(
        None, description="The regions: a column of the grid or of the rows, or `region` for the fleet's `regions`."
    )
    apart: bool = Field(
        False,
        description="Take each region's trend from a fit to its own rows, and only their relative scale from the fit "
        "to all rows.",
    )
    scale_years: Between[int] | None = Field(
        None, description="The first and last year whose mean is 1. By default, all."
    )
    bias_correct: bool = Field(True, description="grid: correct the sum for the uncertainty of the random effects.")
    habitat: list[str] = Field(
        ["area", "cell"],
        description="grid: covariates that describe the place. A cell takes the usual value among its sets unless "
        "the grid has the column. Other covariates are held at one value everywhere.",
    )
    may_be_habitat: list[str] = Field(
        [],
        description="grid: covariates that count as habitat if place explains over half of their variance. Under "
        "model.tailor, all of the fleet's `covariates`.",
    )
    catchability: Annotated[dict[str, FiniteFloat | str | None], BeforeValidator(_with_values)] = Field(
        {},
        description="grid: covariates that describe the fishing, held at one value even if the grid has them. A list, "
        "or `name: value`.",
    )
    weights: Literal["equal", "observed"] = Field(
        "observed", description="means: weight the levels of other factors equally, or by their share of the rows."
    )
    areas: str | None = Field(
        None, description="means: a factor of place. The index is then the sum of its levels' catch rates, by size."
    )
    area_sizes: dict[str, Annotated[FiniteFloat, Field(gt=0)]] = Field(
        {}, description="means: the size of each area, in any unit. By default, the sea in the squares ever fished."
    )
    back_transform: Literal["sigma", "finney", "standard_error"] = Field(
        "sigma",
        description="means, lognormal models: multiply by exp(σ²/2), by Finney's series (Lo et al. 1992), "
        "or by exp(SE²/2) with the standard error of the mean.",
    )

    @field_validator("by")
    @classmethod
    def _names_a_factor(cls, name: str | None) -> str | None:
        if name is not None and (name in (*PER_YEAR, STEP, "catch", "effort", "lon", "lat") or not name.isidentifier()):
            raise ValueError("this names the column of regions, in one word such as `region`; index.step sets the time")
        return "region" if name == "regions" else name


class Intervals(Section):
    """How the 95% intervals are made."""

    method: Literal["delta", "draws", "bootstrap"] = Field(
        "delta", description="The delta method, joint draws of coefficients and effects, or refits to replicates."
    )
    replicates: int = Field(1000, ge=20, le=100_000, description="The number of draws or bootstrap replicates.")
    resample: Literal["auto", "sets", "trips", "vessels", "parametric"] = Field(
        "auto", description="What the bootstrap resamples. auto is parametric with random effects, otherwise sets."
    )
    chunk: int = Field(250, ge=1, description="Bootstrap replicates a job. It changes no result.")
    most_failed: float = Field(
        0.1, ge=0, lt=1, description="The share of failed replicates above which an interval is withheld."
    )


class MixtureSettings(Section):
    """A finite mixture of lognormal regressions, fitted beside the index."""

    formula: str = Field(description="The fixed terms of each component. The response is log(catch / effort).")
    components: int = Field(2, ge=2, le=10, description="The number of components. BIC is shown up to one more.")
    restarts: int = Field(20, ge=1, le=1000, description="The number of seeded starts.")


class Modelling(Section):
    """A fleet's keys for everything from the prepared rows to the index."""

    variant: Literal["published", "recommended"] | None = Field(
        None,
        description="Follow the recipe's paper, or turn on all of the recipe's sounder choices. Until you choose, the "
        "paper is followed, and its index is withheld if the data show one of the method's known biases.",
    )
    model: ModelSettings = Field(default_factory=ModelSettings, description="The full model.")
    selection: Selection = Field(default_factory=Selection, description="How the family and terms are chosen.")
    cross_validation: CrossValidation = Field(default_factory=CrossValidation, description="Held-out scoring.")
    index: Index = Field(default_factory=Index, description="What the index is.")
    intervals: Intervals = Field(default_factory=Intervals, description="How its intervals are made.")
    effort_creep: float = Field(
        0, ge=-20, le=20, description="An assumed rise in catchability, in % a year, that is divided out of the index."
    )
    periods: list[Between[int]] = Field(
        [], description="First and last years of periods that each get an index of their own, beside the unsplit one."
    )
    mixture: MixtureSettings | None = Field(None, description="A finite mixture to fit beside the index.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        selection = self.selection
        if selection.compared_structures and selection.criterion == "held_out" and not self.cross_validation.enabled:
            raise ValueError("selection.criterion: held_out needs cross_validation.enabled: true")
        if self.index.method == "means" and self.index.by:
            raise ValueError("an index by region is a sum over a grid; set index.method to auto or grid")
        if self.index.apart and self.index.by and self.intervals.method != "delta":
            raise ValueError("regions that are fitted apart have intervals by the delta method; set index.apart: false")
        if self.index.method == "means" and self.has_own_steps:
            raise ValueError("marginal means are by year; for another model.time, set index.method to auto or grid")
        if self.index.method == "means" and self.has_fields:
            raise ValueError("marginal means leave out the fields; set index.method to auto or grid")
        return self

    @property
    def families(self) -> list[Family]:
        """Those that are fitted."""
        return self.selection.compared_families or [self.model.family]

    @property
    def models(self) -> list[ModelSettings]:
        """The full model, and each structure that is compared."""
        return [self.model, *(each.applied_to(self.model) for each in self.selection.compared_structures.values())]

    @property
    def has_fields(self) -> bool:
        return any(model.has_fields for model in self.models)

    @property
    def has_own_steps(self) -> bool:
        """Whether the model's time steps are other than the index's."""
        return self.model.time not in ("year", STEP if self.index.step != "year" else "year")

    @property
    def needs_domain(self) -> bool:
        """Whether a mesh and a grid are needed, and so positions."""
        return self.has_fields or self.index.method == "grid" or self.has_own_steps or bool(self.index.by)
