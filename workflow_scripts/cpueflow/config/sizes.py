"""A fleet's measured fish: where they are, and the compositions that are made of them."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, field_validator, model_validator

from cpueflow.config.base import Section
from cpueflow.config.reading import Names, Reading
from cpueflow.core import limits

Measure = Literal["length", "age"]
Positive = Annotated[FiniteFloat, Field(gt=0)]
_TOO_MANY = f"there may be {limits.BINS} bins at the most; use wider ones"


def _spelled_out(bins: Any) -> Any:
    if not isinstance(bins, dict):
        return bins
    if not {"first", "last"} <= bins.keys() <= {"first", "last", "width"}:
        raise ValueError("write {first: 30, last: 120, width: 5}, or list the lower edges")
    first, last, width = (bins.get(key, 1) for key in ("first", "last", "width"))
    if not all(isinstance(it, int | float) for it in (first, last, width)) or not (width > 0 and last > first):
        raise ValueError("first, last and width must be numbers, with last above first and width above zero")
    if not (steps := (last - first) / width) < limits.BINS:
        raise ValueError(_TOO_MANY)
    if abs(steps - round(steps)) > 1e-6:
        raise ValueError(f"steps of {width:g} from {first:g} do not reach {last:g}; change one of the three")
    return [round(first + step * width, 9) for step in range(round(steps) + 1)]


def _rising(edges: list[float]) -> list[float]:
    if len(edges) > limits.BINS:
        raise ValueError(_TOO_MANY)
    if len(edges) < 2 or edges[0] < 0 or any(low >= high for low, high in pairwise(edges)):
        raise ValueError("list two or more lower edges, from the least to the greatest, with none below zero")
    return edges


def _in_order(span: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if span[0] is not None and span[1] is not None and span[0] >= span[1]:
        raise ValueError("the first limit must be below the second")
    return span


Edges = Annotated[list[FiniteFloat], BeforeValidator(_spelled_out), AfterValidator(_rising)]
Limits = Annotated[tuple[FiniteFloat | None, FiniteFloat | None], AfterValidator(_in_order)]


class SizeColumns(Section):
    """For each role, the column's name in the files of measured fish."""

    set: Names | None = Field(None, description="The set, as the fleet's own role `set` names it.")
    length: str | None = Field(None, description="The fish's length, or the lower edge of its length class.")
    age: str | None = Field(None, description="Its age. Beside a length, the ages make an age-length key.")
    number: str | None = Field(None, description="How many fish the row stands for. By default, one.")
    sex: str | None = Field(None, description="The sex, as a word, a letter or a code.")
    width: Positive | str | None = Field(
        None, description="The width of the length classes, as a number or a column. By default, what each file shows."
    )
    date: Names | None = Field(None, description="With no set: the date.")
    year: str | None = Field(None, description="With no set: the year.")
    month: str | None = Field(None, description="With no set: the month.")
    quarter: str | None = Field(None, description="With no set: the quarter.")
    lon: Names | None = Field(None, description="With no set: the longitude.")
    lat: Names | None = Field(None, description="With no set: the latitude.")
    area: str | None = Field(None, description="With no set, in a fleet with no positions: the fishing area.")
    vessel: str | None = Field(None, description="With no set: the vessel, for the three-vessel rule.")
    trip: str | None = Field(None, description="With no set: the trip, whose samples are resampled together.")


class SizeFiles(Section):
    """Files of measured fish."""

    data: Names = Field(description="A path, a glob or a list, relative to the configuration file.")
    columns: SizeColumns = Field(description="For each role, the column's name in the files.")
    reading: Reading = Field(Reading(), description="What settles a file that is ambiguous.")


class Sexes(Section):
    """What the files' codes mean. Any other code is a fish that was not sexed."""

    female: Names = Field(description="The code or codes of females.")
    male: Names = Field(description="The code or codes of males.")

    @model_validator(mode="after")
    def _differ(self) -> Self:
        if {code.casefold() for code in self.female} & {code.casefold() for code in self.male}:
            raise ValueError("one code stands for both sexes; give each its own")
        return self


class Sizes(SizeFiles):
    """The lengths or ages of the fleet's catch."""

    bins: Edges = Field(
        description="The bins' lower edges, as a list or as `{first, last, width}`. The last bin is a plus group, and "
        "the first takes all smaller fish."
    )
    classes: dict[str, Limits] = Field(
        {}, description="Size classes that each get an index, as `name: [from, below]`. null leaves an end open."
    )
    method: Literal["weighted", "model"] = Field(
        "weighted", description="Weight each cell's sample by its share of the index, or fit a category to each bin."
    )
    sexes: Sexes | None = Field(None, description="What the codes of sex mean, if they are not words or letters.")
    key: SizeFiles | None = Field(None, description="Files of aged fish with their lengths, for an age-length key.")
    age_bins: Edges | None = Field(None, description="With an age-length key: the ages, written as `bins` are.")
    possible: Limits = Field(
        (None, None), description="The least and greatest size that a fish can have. By default, what the data show."
    )
    marked_at: Literal["lower", "middle"] | None = Field(
        None, description="Whether the files name a length class by its lower edge or by its middle."
    )
    weight_exponent: Positive = Field(
        3,
        le=5,
        description="Where the catch is a weight: the power of length to which a fish's weight is proportional.",
    )
    cell_size: Positive | None = Field(
        None, ge=0.01, le=90, description="The side in degrees of the cells in which samples are pooled."
    )
    factors: int | None = Field(
        None, ge=1, description="model: how many fields the bins load on. By default, each has fields of its own."
    )
    jobs: int = Field(
        1, ge=1, description="model: among how many jobs the bins are divided. The bins of one job share a range."
    )

    @field_validator("classes", mode="before")
    @classmethod
    def _without_removed(cls, value: Any) -> Any:
        return {name: span for name, span in value.items() if span is not None} if isinstance(value, dict) else value

    @property
    def measure(self) -> Measure:
        """What `bins` and `classes` are in."""
        return "length" if self.columns.length else "age"

    @property
    def has_key(self) -> bool:
        return bool(self.key or (self.columns.length and self.columns.age))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.columns.length or self.columns.age):
            raise ValueError("name the column of `length` or of `age` under sizes.columns")
        if self.key and not (self.key.columns.length and self.key.columns.age and self.columns.length):
            raise ValueError("a key needs `length` and `age` among its columns, and `length` among those of the sizes")
        if self.key and self.columns.age:
            raise ValueError("the ages are in the sizes and in a key too; map them in one of the two")
        if self.has_key and not self.age_bins:
            raise ValueError("lengths with ages make an age-length key; add `age_bins: {first: 1, last: 10}` or such")
        if self.age_bins and not self.has_key:
            raise ValueError("age_bins is for an age-length key; add `key`, or for ages alone use `bins`")
        if self.sexes and not self.columns.sex:
            raise ValueError("sexes needs the column of `sex` under sizes.columns")
        if self.method == "weighted" and (self.factors or self.jobs > 1):
            raise ValueError("factors and jobs are for `method: model`; set that, or remove them")
        if self.factors and self.jobs > 1:
            raise ValueError("bins that load on shared factors are one fit; remove `jobs` or `factors`")
        ends = {end for span in self.classes.values() for end in span if end is not None}
        if self.method == "model" and (within := sorted(ends - set(self.bins[1:]))):
            raise ValueError(f"a model knows only whole bins, and a class ends at {within[0]:g}; end it between two")
        return self
