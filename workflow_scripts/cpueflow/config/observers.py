"""Where the observers' records are, and what is done with them."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field, model_validator

from cpueflow.config.reading import Columns, Reading, Source

ObserverUse = Literal["joint", "alone", "threshold", "none"]

SOURCE, OBSERVER, LOGBOOK = "_source", "observer", "logbook"
"""The column that says whose record a row is, and its two values."""
FROM_LOGBOOK, REPORTING_RATE = "from_logbook", "reporting_rate"
REPORTING_DOUBT = "_reporting_doubt_"
"""How the columns start whose standard normal coefficients are the errors of `REPORTING_RATE`, on the log scale."""
FATE = "_fate "
"""How the columns start that hold the parts of an observed catch, such as the fish kept and those released."""
OBSERVED_VESSEL = "_vessel"
"""The vessel of an observer's row, where the logbooks name none. It is for the three-vessel rule, and no model."""
AS_OBSERVED = {SOURCE: OBSERVER, FROM_LOGBOOK: 0.0, REPORTING_RATE: 1.0}
"""The values under which a model predicts what an observer would have seen."""

_OF_A_RATE = {"catch", "effort", "date", "year", "vessel", "trip"}
_OF_SPELLING = {"decimal", "date_order", "date_origin", "missing", "blank_catch"}


class ObserverFiles(Source):
    """Files of observers' records. A path alone stands for `data`."""

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"data": value} if isinstance(value, str | list) else value

    def beside(self, fleet: Source, use: ObserverUse) -> "ObserverSource":
        """With the fleet's columns and reading wherever these say nothing. A threshold takes only what it needs."""
        own, for_a_rate = self.model_dump(include=set(Source.model_fields)), use == "threshold"
        stated = self.columns.model_dump(exclude_none=True)
        has_time = bool({"date", "year"} & set(stated))
        if self.layout or (for_a_rate and has_time and {"catch", "effort"} <= set(stated)):
            return ObserverSource(**own)
        roles = fleet.columns.model_dump(exclude_none=True, include=_OF_A_RATE if for_a_rate else None)
        covariates = {} if for_a_rate else fleet.covariates
        reading = fleet.reading.model_dump(include=_OF_SPELLING if for_a_rate else None)
        needed = {"catch", "effort"} if has_time else {"catch", "effort", "date" if "date" in roles else "year"}
        return ObserverSource(
            data=self.data,
            catch_table=self.catch_table,
            columns=Columns(**roles | stated),
            covariates=covariates | self.covariates,
            reading=Reading(**reading | self.reading.model_dump(exclude_defaults=True)),
            inherited=sorted({*roles, *covariates} - {*stated, *self.covariates, *needed}),
        )


class ObserverSource(Source):
    """Observers' files as they are read."""

    inherited: list[str] = Field([], description="The fleet's roles and covariates that a file may do without.")

    @property
    def fates(self) -> dict[str, str]:
        parts = self.columns.catch or []
        return {FATE + name: name for name in parts} if len(parts) > 1 else {}

    def as_found(self, has: Callable[[str], bool]) -> Source:
        named: dict[str, Any] = dict(self.columns) | {"targets": list(self.columns.species.values())}
        named |= {name: covariate.column or name for name, covariate in self.covariates.items()}
        headers = {name: named[name] if isinstance(named[name], list) else [named[name]] for name in self.inherited}
        absent = {name for name, own in headers.items() if not all(map(has, own))}
        return self.but(
            columns=self.columns.but(**dict.fromkeys(absent & set(Columns.model_fields))),
            covariates={name: each for name, each in self.covariates.items() if name not in absent},
        )
