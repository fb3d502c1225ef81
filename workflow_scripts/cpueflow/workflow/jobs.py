"""Which jobs each rule has in a run. An item holds a job's wildcards and whatever else tells it from the others."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cpueflow.confidentiality.censor import file_alias
from cpueflow.config.reading import Source
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import slug
from cpueflow.core.folders import OBSERVERS, WORK, source_label
from cpueflow.specify.candidates import distinct_structures, optional_columns
from cpueflow.workflow.runs import Run

Item = dict[str, Any]
ALL_SETTINGS = list(Fleet.model_fields)
_READ_BY = set(Source.model_fields) - {"data"}


def data_files(run: Run) -> list[Item]:
    if run.refusal:
        return [{"file": "none", "refusal": run.refusal}]
    fleet = run.settings
    others = [
        item | {"file": source_label(number) + item["file"], "source": source.model_dump(mode="json", include=_READ_BY)}
        for number, source in enumerate(fleet.sources)
        for item in _readings(run, source)
    ]
    if observer := fleet.observer_source:
        told = {"observer": observer.model_dump(mode="json", exclude={"data"})}
        simulated: Item = {"file": "simulated", "names": ["observers.csv"]}
        items = _readings(run, observer) if observer.data else [simulated]
        others += [item | told | {"file": OBSERVERS + item["file"]} for item in items]
    if fleet.simulate:
        return [{"file": "simulated", "names": ["sets.csv"]}, *others]
    return others if fleet.sources else [*_readings(run, fleet), *others]


def _readings(run: Run, source: Source) -> list[Item]:
    confidential, items = run.settings.confidential, dict[str, Item]()
    try:
        files = run.sources.matching(source.data or [], run.base, confidential)
        patterns = source.catch_table and source.catch_table.data
        catches = run.sources.matching(patterns, run.base, confidential) if patterns else {}
    except UserError as error:
        return [{"file": "none", "refusal": str(error)}]
    for names in source.file_groups(list(files)):
        # The provenance lists every job's folder, and a logbook may be named after its vessel.
        stem = slug(Path(names[0]).name.partition(".")[0]).lstrip("_")
        label = file_alias(files[names[0]].sha256)
        label = label if confidential else label.replace("file", stem)
        if label in items:
            label += f"-{len(items)}"
        read = {name: files[name] for name in names} | catches
        items[label] = {"file": label, "names": names, "catch_names": list(catches), "files": read}
    return list(items.values())


def has_clusters(run: Run) -> bool:
    return "cluster" in run.settings.derived_columns(run.settings.canonical_columns())


def preparing(run: Run) -> Item:
    fleet = run.settings
    needs = {"needs": run.needs, "optional": optional_columns(fleet), "from_response": fleet.holding_the_catch}
    return needs | {"grid": fleet.grid_of_regions, "is_joint": fleet.is_joint, "observers": fleet.observer_use}


def with_files(run: Run, *names: str | None) -> list[Item]:
    """One job, which reads these files of the user's."""
    patterns = [name for name in run.settings.environment_files if name in names]
    try:
        named = run.sources.named([name for name in names if name not in patterns], run.base)
        return [{"files": named | run.sources.matching(patterns, run.base, confidential=False)}]
    except UserError as error:
        return [{"refusal": str(error)}]


def families(run: Run) -> list[Item]:
    return [{"family": family} for family in run.settings.selection.compared_families]


def structures(run: Run) -> list[Item]:
    fleet = run.settings
    distinct = distinct_structures(fleet, fleet.prepared_columns(fleet))
    return [{"structure": slug(name), "name": name, "keys": own.model_dump()} for name, own in distinct.items()]


def folds(run: Run) -> list[Item]:
    settings = run.settings.cross_validation
    batches = list(_ranges(settings.folds, settings.chunk, {})) if settings.enabled else []
    return [
        structure | {"folds": f"{start + 1}-{stop}", "start": start, "stop": stop}
        for structure in structures(run)
        for start, stop in batches
    ]


def replicates(run: Run) -> list[Item]:
    """Batches that are on disk keep their bounds, whatever the chunk is now, so only new replicates are run."""
    settings = run.settings.intervals
    if settings.method != "bootstrap":
        return []
    folders = (WORK / slug(run.fleet) / run.folder / "bootstrap").glob("*")
    done = sorted((int(found[1]) - 1, int(found[2])) for it in folders if (found := re.match(r"(\d+)-(\d+)$", it.name)))
    batches = _ranges(settings.replicates, settings.chunk, {a: b for a, b in done if a < b <= settings.replicates})
    return [{"replicates": f"{start + 1}-{stop}"} for start, stop in batches]


def _ranges(count: int, size: int, fixed: dict[int, int]) -> Iterator[tuple[int, int]]:
    start = 0
    while start < count:
        stop = fixed.get(start) or min(start + size, count)
        yield start, stop
        start = stop


def is_main_or_period(run: Run) -> bool:
    return run.is_main or run.about["kind"] == "period"


def has_totals(run: Run) -> bool:
    return run.is_main and (run.settings.totals or run.settings.observer_use == "joint")


def size_files(run: Run) -> list[Item]:
    if not run.is_main or not (sizes := run.settings.sizes):
        return []
    confidential = run.settings.confidential
    try:
        files = run.sources.matching(sizes.data, run.base, confidential)
        aged = run.sources.matching(sizes.key.data, run.base, confidential) if sizes.key else {}
    except UserError as error:
        return [{"refusal": str(error)}]
    return [{"names": list(files), "key_names": list(aged), "files": files | aged}]


def size_models(run: Run) -> list[Item]:
    if not run.is_main or not (sizes := run.settings.sizes) or sizes.method != "model":
        return []
    batches = _ranges(len(sizes.bins), -(-len(sizes.bins) // sizes.jobs), {})
    return [{"bins": f"{start + 1}-{stop}", "start": start, "stop": stop} for start, stop in batches]


def has_sizes(run: Run) -> bool:
    return run.is_main and run.settings.sizes is not None


def checking_the_mesh(run: Run) -> Item:
    refining = _refining(run)
    return {"refining": {"mesh": refining["mesh"]} if refining.get("refines") else {}}


def selecting(run: Run) -> Item:
    return {"changes": run.model_changes, "refining": _refining(run)}


def _refining(run: Run) -> Item:
    """Only a run that refines its mesh or its ground has a selection that depends on the index's settings."""
    fleet = run.settings
    cuts = fleet.grid.ground == "known" and not fleet.grid.file
    refines = bool(fleet.mesh.most_knots) and not fleet.mesh.vertices
    if not fleet.has_fields or fleet.grid.over == "knots" or not (cuts or refines):
        return {}
    index = fleet.index.model_dump(mode="json", exclude={"scale_years"})
    return {"cuts": cuts, "refines": refines, "mesh": fleet.mesh.model_dump(mode="json"), "index": index}
