"""Checks a run's files against its provenance, and the provenance against itself."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError, listing
from cpueflow.core.files import digest, files_under, sha256
from cpueflow.core.folders import ALL_FLEETS, ELSEWHERE, PIN, PROVENANCE, RECORD, TIMESTAMP, WORK, key_of, read_record
from cpueflow.data.read.file_patterns import find_files
from cpueflow.provenance.archive import Archive


@dataclass
class Verification:
    verified: dict[str, int] = field(default_factory=dict)
    """How many files of each kind are as recorded."""
    problems: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def compare(self, kind: str, name: str, path: Path | None, expected: str) -> None:
        if path is None or not path.is_file():
            self.problems.append(f"lost {kind}: {name}")
        elif sha256(path) != expected:
            self.problems.append(f"changed {kind}: {name}")
        else:
            self.verified[kind] = self.verified.get(kind, 0) + 1


def verify(archive: Archive) -> Verification:
    checks = Verification()
    try:
        checks.problems += _inconsistencies(archive.provenance)
        _check_results(archive, checks)
        _check_intermediates(archive, checks)
        _check_inputs(archive, checks)
    except (KeyError, TypeError, AttributeError):
        checks.problems.append(f"changed provenance: parts of {PROVENANCE} are missing, so the audit stopped")
    return checks


def _inconsistencies(provenance: dict[str, Any]) -> Iterator[str]:
    """Every digest stands in two places, and each job's key is a digest of what went into it."""
    if provenance.get("checksum") != digest({key: it for key, it in provenance.items() if key != "checksum"}):
        yield f"changed provenance: {PROVENANCE} does not match its own checksum"
    jobs = provenance["jobs"]
    written = {f"{folder}/{name}": it for folder, job in jobs.items() for name, it in job["outputs"].items()}
    for folder, job in jobs.items():
        # In format 1 a job's key ended the name of its folder.
        if job.get("key", folder[-16:]) != key_of(job["identity"]):
            yield f"broken chain: the key of {folder} is not that of the settings, code and inputs on record"
        inputs = [name for name, it in job["inputs"].items() if written.get(name) != it]
        listed = {name: it for name, it in provenance["inputs"].items() if it in job["identity"]["files"]}
        files = [name for name, it in job["files"].items() if listed.get(name) != it]
        yield from (f"broken chain: {folder} read another {name} than the one on record" for name in inputs + files)
    for name, result in provenance["results"].items():
        if written.get(result["copy_of"]) != result["sha256"]:
            yield f"broken chain: the result {name} is no job's output"
    if not provenance["complete"]:
        failures = provenance.get("failures") or [job["failure"] for job in jobs.values()]
        failed = {failure["log"] for failure in failures if failure}
        yield f"incomplete run: see {listing(sorted(failed))}"


def _check_results(archive: Archive, checks: Verification) -> None:
    expected = archive.provenance["results"]
    for name, result in expected.items():
        checks.compare("result", name, archive.results / name, result["sha256"])
    # A fleet that failed or was taken out keeps its earlier pin.
    pins = {path.relative_to(archive.results).as_posix() for path in archive.results.glob(f"*/{PIN}")}
    found = (path.relative_to(archive.results).as_posix() for path in files_under(archive.results))
    checks.problems += [f"added result: {name}" for name in found if name not in {*expected, *pins, PROVENANCE}]


def _check_intermediates(archive: Archive, checks: Verification) -> None:
    jobs, complete = archive.provenance["jobs"], archive.provenance["complete"]
    expected = {f"{folder}/{name}": it for folder, job in jobs.items() for name, it in job["outputs"].items()}
    if jobs and not any((archive.root / folder).exists() for folder in jobs):
        checks.unchecked.append(f"{len(expected)} intermediate files: this run's {WORK}/ is not beside the results")
        return
    for name, it in expected.items():
        checks.compare("intermediate", name, archive.root / name, it)
    if not complete:
        return  # Failed runs keep their older jobs and drop some records, in order to resume.
    for folder, job in jobs.items():
        if not (archive.root / folder / RECORD).is_file():
            checks.problems.append(f"lost intermediate: {folder}/{RECORD}")
        elif not _same_record(archive.root / folder, job):
            checks.problems.append(f"changed intermediate: {folder}/{RECORD}")
    known = {*expected, *(f"{folder}/{name}" for folder in jobs for name in (RECORD, TIMESTAMP))}
    own = f"{WORK}/{ALL_FLEETS}/provenance/"
    for top in sorted({Path(*Path(folder).parts[:2]) for folder in jobs}):
        found = (path.relative_to(archive.root).as_posix() for path in files_under(archive.root / top))
        checks.problems += [f"added intermediate: {n}" for n in found if n not in known and not n.startswith(own)]


def _same_record(folder: Path, job: dict[str, Any]) -> bool:
    with suppress(UserError):
        record = read_record(folder)
        return all(record.get(key) == job[key] for key in ("identity", "outputs", "python", "packages", "device"))
    return False


def _check_inputs(archive: Archive, checks: Verification) -> None:
    expected = archive.provenance["inputs"]
    found = {name: archive.find(name) for name in expected}
    data = {name for job in archive.provenance["jobs"].values() for name in job["files"]}
    # With none of the data here, they were kept back. With some here, the rest are lost.
    kept_back = not any(found[name] for name in data)
    for name, path in found.items():
        if path is None and (kept_back or (name.startswith(ELSEWHERE) and name not in archive.locations["inputs"])):
            checks.unchecked.append(f"the input {archive.own_name(name)}, which is not here")
        else:
            checks.compare("input", archive.own_name(name), path, expected[name])

    known = {path.resolve() for path in found.values() if path}
    patterns = [(archive.root, pattern) for pattern in archive.provenance["patterns"]]
    for base, pattern in archive.locations["patterns"]:
        patterns += [(place, pattern) for place in archive.places(Path(base))]
    added: dict[Path, str] = {}
    for base, pattern in patterns:
        with suppress(UserError):
            matches = {path: name for name, path in find_files([pattern], base).items()}
            if known & matches.keys():
                added = {path: name for path, name in matches.items() if path not in known} | added
    checks.problems += [f"added input: {name}" for name in added.values()]
