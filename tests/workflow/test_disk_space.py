"""A full disk or a quota is named for what it is, and costs no finished work."""

import errno
import os
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cpueflow.core.errors import UserError, exit_on_mistakes, want_of_room
from cpueflow.workflow import runner
from workflow.harness import configure, cpueflow, fleet, snakemake, with_start_up

TABLE = pl.DataFrame({"catch": range(10_000)})
# From the moment at which it has begun, the filter's job can write nothing: no output, no note and no log.
FILLS = r"""
import errno, os, sys

def fill(event, arguments):
    begins = event == "os.mkdir" and str(arguments[0]).endswith("/new")
    if begins and "filter.log" in os.readlink("/proc/self/fd/1"):
        os.environ["FULL"] = "1"
        os.dup2(silence, 2)
    if event == "open" and "FULL" in os.environ:
        if arguments[2] & os.O_CREAT and "__pycache__" not in str(arguments[0]):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

silence = os.open(os.devnull, os.O_WRONLY)
sys.addaudithook(fill)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="/dev/full is Linux's")
@pytest.mark.parametrize("write", [TABLE.write_parquet, TABLE.write_csv, np.ones(10_000).dump])
def test_each_librarys_error_on_a_full_disk_is_known(write):
    with pytest.raises((OSError, pl.exceptions.PolarsError)) as caught:
        write("/dev/full")
    assert want_of_room(caught.value, "work").startswith("The disk that holds work is full")


@pytest.mark.parametrize(
    ("code", "words"), [(errno.ENOSPC, "is full"), (errno.EDQUOT, "quota"), (errno.EFBIG, "ulimit")]
)
def test_a_command_names_the_cause(code, words):
    with pytest.raises(SystemExit, match=words), exit_on_mistakes():
        raise OSError(code, os.strerror(code))


def test_a_value_in_the_data_is_not_taken_for_a_full_disk():
    assert want_of_room(UserError("Row 3: 'errno 28' is not a number."), "work") is None


def test_a_model_that_finds_no_room_is_not_a_refused_model(monkeypatch):
    def save(*_):
        try:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError:
            raise UserError("The model cannot be saved.") from None

    monkeypatch.setattr(runner, "perform", save)
    with pytest.raises(UserError):
        runner._attempt({}, {}, Path())


@pytest.mark.slow
def test_a_job_that_can_write_nothing_still_gives_the_cause_and_the_run_resumes(tmp_path):
    configure(tmp_path, {"north": fleet(tmp_path, "north", years=(2018,))})
    command, full = ("run", "config.yaml", "--cores", "1", "--until", "filter"), with_start_up(tmp_path, FILLS)
    for text in (
        cpueflow(tmp_path, *command, env=full, fails=True).text,
        snakemake(tmp_path, "--until", "filter", env=full, fails=True).text,
    ):
        assert "Your quota" in text.rstrip().splitlines()[-1] and "memory or time" not in text
    assert cpueflow(tmp_path, *command).steps() == ["filter"]
