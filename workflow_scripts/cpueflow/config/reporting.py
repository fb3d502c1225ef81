"""Settings of the working paper and of the files for stock assessment programs."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from cpueflow.config.base import Section
from cpueflow.core.errors import suggest
from cpueflow.core.kinds import Kind


class Report(Section):
    """The title page and the figures of the working paper."""

    title: str = Field("Standardised CPUE indices", description="The title of the paper.")
    authors: list[str] = Field([], description="The authors, in order.")
    meeting: str | None = Field(None, description="The meeting or document number, shown under the authors.")
    formats: list[Literal["png", "svg", "pdf"]] = Field(
        ["png", "svg"], description="The formats in which each figure is saved, beside the CSV of its numbers."
    )
    figures: Literal["all", "main"] = Field(
        "all", description="Draw every figure, or only those of the main text and none of the appendix."
    )


class QuartersAsYears(Section):
    """For a Stock Synthesis model that counts each quarter as a year."""

    year: int = Field(description="The year whose first quarter has the `number`.")
    number: int = Field(1, ge=1, description="What the model calls that quarter.")


class Assessment(Section):
    """How a fleet's index is written for Stock Synthesis, JABBA and SPiCT."""

    fleet_number: int | None = Field(
        None, ge=1, description="The Stock Synthesis fleet number. By default, the lowest number that is free."
    )
    fishery_number: int | None = Field(
        None,
        ge=1,
        description="The Stock Synthesis fleet that gets the compositions which are weighted by the catch, and the "
        "total catch, which otherwise goes to the index's fleet.",
    )
    sexes: Literal[1, 2] | None = Field(
        None, description="How many sexes the assessment's model has. By default, two if any fleet's sizes have a sex."
    )
    units: Literal["numbers", "biomass"] | None = Field(
        None, description="What the catch measures, for Stock Synthesis. By default, what its name and values show."
    )
    catch_multiplier: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="What turns the total catch into Stock Synthesis's thousands of fish, or tonnes. By default, what "
        "the name of its column shows.",
    )
    year_start: int | None = Field(
        None, ge=1, le=12, description="The month in which the assessment model's year starts. By default, January."
    )
    quarters_as_years: QuartersAsYears | None = Field(
        None, description="Write Stock Synthesis's rows for a model that counts each quarter as a year."
    )
    month: float | None = Field(
        None, ge=1, lt=13, description="When a yearly index applies; 4 is 1 April. By default, the whole year."
    )
    se: Literal["unscaled", "scaled"] | None = Field(
        None,
        description="Export the standard error of the log index before or after scaling to a mean of 1. By default "
        "it is after, unless the index is scaled to a single year.",
    )
    se_added: float = Field(0, ge=0, description="A process error whose square is added to every variance.")
    se_mean: float | None = Field(None, gt=0, description="Add the process error that gives this mean standard error.")
    se_smoother: float | None = Field(
        None, gt=0, le=1, description="Take that mean from the scatter about a lowess curve of this span (Francis)."
    )
    se_floor: float = Field(0, ge=0, description="The least standard error to export.")
    years: tuple[int, int] | None = Field(
        None, description="The first and last year of JABBA's catch table; its files are padded to cover them."
    )

    accept: list[str] = Field(
        [], description="Kinds of finding that would withhold the index or some years, and that you have looked into."
    )

    @field_validator("accept")
    @classmethod
    def _known_kinds(cls, names: list[str]) -> list[str]:
        known = [kind.label for kind in Kind if kind.value.can_be_accepted]
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"no finding called {unknown[0]!r} withholds an index. {suggest(unknown[0], known)}")
        return names

    @model_validator(mode="after")
    def _one_process_error(self) -> Self:
        if sum(map(bool, (self.se_added, self.se_mean, self.se_smoother))) > 1:
            raise ValueError("se_added, se_mean and se_smoother each set the process error; keep one")
        return self
