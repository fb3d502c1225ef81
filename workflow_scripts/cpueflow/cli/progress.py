"""One line for each finished job, in place of Snakemake's twelve. Its errors and warnings pass unchanged."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpueflow.core.folders import RECORD, read_stored

_CHATTER = (
    "Select jobs to execute",
    "Execute ",
    "DAG of jobs will be updated",
    "Updating checkpoint dependencies",
    "Job stats",
    "Conda environments: ignored",
    "Rules claiming more threads",
    "Using shell",
    "Activating conda environment",
)


@dataclass
class Progress:
    """A filter of Snakemake's log."""

    started: dict[int, dict[str, Any]] = field(default_factory=dict)
    finished: list[str] = field(default_factory=list)

    def filter(self, record: logging.LogRecord) -> bool:
        about = vars(record)
        match about.get("event"):
            case "job_info":
                self.started[about["jobid"]] = about
            case "job_finished":
                if job := self.started.pop(about["job_id"], None):
                    self.finished.append(_named(job))
            case "progress":
                # The total grows, since the fits are planned only once the rows are prepared.
                about.update(event=None, msg=f"[{about['done']}/{about['total']}] {', '.join(self.finished)}")
                self.finished.clear()
                return True
            case "group_info":
                pass
            case _:
                return not str(record.msg).startswith(_CHATTER)
        return False


def _named(job: dict[str, Any]) -> str:
    wildcards = job["wildcards"]
    fleet, label = wildcards.get("fleet") or wildcards.get("folder"), wildcards.get("job", "").rpartition("-")[0]
    label = re.sub(r"-[0-9a-f]{6}$", "", label) if "_" in label else label  # a slug's suffix tells a reader nothing
    records = [path for path in map(Path, job["output"]) if path.name == RECORD and path.is_file()]
    return " ".join(filter(None, [fleet and f"{fleet}:", job["rule_name"], label, *map(_ending, records)]))


def _ending(path: Path) -> str:
    record = read_stored(path)
    if not record["failure"]:
        return ""
    return "FAILED" if record["failure"]["step"] == record["identity"]["step"] else "skipped"
