"""What cpueflow finds on the way and the analyst should know: anything left out, guessed or doubtful."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError, listing, series_of, spans
from cpueflow.core.files import read_json, write_text
from cpueflow.core.kinds import Consequence, Kind

_MOST_LEVELS = 40


@dataclass(frozen=True)
class Finding:
    kind: Kind
    consequence: Consequence
    """That of its kind, unless the run that it comes from or the analyst's choice has lightened it."""
    years: tuple[int, ...] = ()
    levels: tuple[str, ...] = ()
    secret: tuple[str, ...] = ()
    """Further levels, which could give a vessel away. What is shared only counts them."""
    facts: dict[str, Any] = field(default_factory=dict, hash=False)
    """What its sentence needs. They name no vessel or trip, and quote no record."""
    detail: str = ""
    """Sentences for the console alone, which may name vessels, files, rows and their values."""
    subject: str = ""
    """The source, region or table that it concerns, if it is not the whole fleet."""
    run: str = ""
    """The run that it comes from, if that is not the main one."""
    is_accepted: bool = False

    @classmethod
    def of(
        cls,
        kind: Kind,
        /,
        *,
        years: Iterable[int] = (),
        levels: Iterable[object] = (),
        secret: Iterable[object] = (),
        detail: str = "",
        **facts: Any,
    ) -> "Finding":
        plain = json.loads(json.dumps(facts, default=lambda value: value.tolist()))
        named = (tuple(map(str, levels)), tuple(map(str, secret)))
        return cls(kind, kind.value.consequence, tuple(sorted(set(map(int, years)))), *named, plain, detail)

    @property
    def level(self) -> str:
        return "warning" if self.consequence >= Consequence.WARNING else "note"

    @property
    def withholds(self) -> bool:
        return self.consequence is Consequence.WITHHOLD

    @property
    def message(self) -> str:
        """As it may be shared."""
        return self._sentences(self._levels(is_public=False))

    @property
    def in_full(self) -> str:
        return f"{self._sentences(self._levels(is_public=True))} {self.detail}".rstrip()

    def statement(self, is_public: bool = False) -> str:
        """As the paper gives it: what was found and what followed, with no advice."""
        if not self.kind.value.sentence:
            return ""
        accepted = " The analyst has accepted this." if self.is_accepted else ""
        return self._placed(self.kind.value.sentence, self._levels(is_public)) + self._left_out() + accepted

    @property
    def brief(self) -> str:
        return self._filled(self.kind.value.brief)

    def accepting(self, names: Iterable[str]) -> "Finding":
        """Lightened, if it withholds and the analyst has accepted its kind."""
        if self.kind.value.withholds_totals:
            return replace(self, is_accepted=self.kind.label in names)
        if not self.withholds or self.kind.label not in names:
            return self
        return replace(self, consequence=Consequence.FLAG if self.years else Consequence.CAUTION, is_accepted=True)

    def _filled(self, text: str, levels: str = "") -> str:
        facts = {name: listing(it) if isinstance(it, list) else it for name, it in self.facts.items()}
        return text.format(**facts, years=spans(self.years), levels=levels)

    def _levels(self, is_public: bool) -> str:
        if is_public or not (count := len(self.secret)):
            return listing([*self.levels, *self.secret], _MOST_LEVELS)
        hidden = f"{count:,} that {'is' if count == 1 else 'are'} confidential"
        return ", and ".join(filter(None, [listing(self.levels, _MOST_LEVELS), hidden]))

    def _placed(self, text: str, levels: str) -> str:
        places = filter(None, [self.run and f"In the run '{self.run}'", self.subject])
        return ": ".join([*places, self._filled(text, levels).strip()])

    def _left_out(self) -> str:
        what = f"the index for {spans(self.years)}" if self.years else "the index"
        return f" The assessment files leave out {what}." if self.withholds else ""

    def _sentences(self, levels: str) -> str:
        text = self._placed(f"{self.kind.value.sentence} {self.kind.value.advice}", levels)
        setting = f"`assessment: {{accept: [{self.kind.label}]}}`"
        if self.withholds:
            way_out = f" To export it as it stands, set {setting}." if self.kind.value.is_acceptable else ""
            return text + self._left_out() + way_out
        return f"{text} The analyst has accepted this, with {setting}." if self.is_accepted else text


_collected: ContextVar[list[Finding] | None] = ContextVar("findings", default=None)


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """Gather the findings given inside the block, each once."""
    found: list[Finding] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """The findings and the mistakes of the block concern this source, region or table."""
    try:
        with collecting() as found:
            yield
    except UserError as error:
        raise UserError(f"{subject}: {error}") from None
    finally:
        for finding in found:
            give(replace(finding, subject=": ".join(filter(None, [subject, finding.subject]))))


def tell(kind: Kind, /, **fields: Any) -> Finding:
    """Give a finding of this kind. `fields` are those of `Finding.of`."""
    return give(Finding.of(kind, **fields))


def give(finding: Finding) -> Finding:
    found = _collected.get()
    if found is not None and finding not in found:
        found.append(finding)
    return finding


def first_line(withheld: Sequence[str]) -> str:
    """What the console and the paper open with, if any series cannot be trusted."""
    subject, verb = ("index", "is") if len(withheld) == 1 else ("indices", "are")
    return f"The {subject} of {series_of(withheld)} cannot be trusted, and {verb} withheld from the assessment files."


def write_findings(path: Path, findings: Iterable[Finding]) -> None:
    records = [asdict(it) | {"kind": it.kind.name, "consequence": it.consequence.name} for it in findings]
    write_text(path, json.dumps(records, indent=1, ensure_ascii=False) + "\n")


def read_findings(path: Path) -> list[Finding]:
    def restored(record: dict[str, Any]) -> Finding:
        lists = {name: tuple(record[name]) for name in ("years", "levels", "secret")}
        coded = {"kind": Kind[record["kind"]], "consequence": Consequence[record["consequence"]]}
        record |= lists | coded
        return Finding(**record)

    return list(map(restored, read_json(path)))
