"""What a step is given. A step is a module here with `def run(job: Job) -> None`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpueflow.core.findings import Consequence, collecting, give, write_findings
from cpueflow.core.folders import FINDINGS, FLAGS

if TYPE_CHECKING:
    from cpueflow.config.root import Fleet


@dataclass(frozen=True)
class Job:
    """One run of one step.

    A job reruns only when what it was given changes, so `settings` holds only the keys that its rule names.
    Reading any other key raises.
    """

    fleet: str
    """The fleet's name; empty in a step for all fleets."""
    seed: int
    settings: "Fleet"
    output: Path
    """An empty folder. The runner moves it into place once the step has ended well."""
    item: dict[str, Any] = field(default_factory=dict)
    """What tells this job from its step's others: a file, a family, a range of replicates."""
    inputs: dict[str, Any] = field(default_factory=dict)
    """The rule's inputs, by name: each a Path or a list of them. One that this run lacks is absent."""
    files: dict[str, Path] = field(default_factory=dict)
    """Where the user's files are, by the names that `settings` and `item` give them."""
    failed: dict[str, Any] = field(default_factory=dict)
    """The inputs that failed and that it does without. They are not among `inputs`."""

    def perform(self, step: Callable[["Job"], None]) -> None:
        """Do a step's work, and leave its findings beside its output."""
        with collecting() as found:
            step(self)
        write_findings(self.output / FINDINGS, map(give, found))
        flags = (it for it in found if it.years and it.consequence >= Consequence.FLAG)
        write_findings(self.output / FLAGS, (replace(it, detail="", secret=()) for it in flags))
