"""What lets a run work on Windows."""

import re
from pathlib import Path

import pytest

from cpueflow.core.files import write_text
from cpueflow.workflow.locks import lock
from workflow.harness import configure, fleet, snakemake


def test_no_command_holds_what_cmd_exe_would_act_on(tmp_path):
    formula = {"formula": "factor(year) + I(hbf > 10)"}
    configure(tmp_path, {"north": fleet(tmp_path, "north", model=formula)}, report={"title": '100% "blue" & more'})
    text = snakemake(tmp_path, "--dry-run", "--printshellcmds").text
    commands = re.findall(r"-m cpueflow\.workflow\.\w+ (.*) >.*\.log'? 2>&1", text)
    assert len(commands) > 10
    assert [command for command in commands if not re.fullmatch(r"[\w ./-]+", command)] == []


def test_a_lock_is_held_until_its_file_is_closed(tmp_path):
    with (tmp_path / "lock").open("a") as second:
        with (tmp_path / "lock").open("a") as first:
            lock(first)
            with pytest.raises(BlockingIOError):
                lock(second)
        lock(second)


def test_a_file_that_is_being_read_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, Path.replace

    def as_on_windows(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    write_text(tmp_path / "entry.json", "new")
    assert (tmp_path / "entry.json").read_text() == "new"
