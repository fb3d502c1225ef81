"""Which GPU a job is shown. No card is needed: CUDA obeys the variable that these tests read."""

import os
import random
import tempfile
from collections import Counter
from contextlib import ExitStack

import pytest

from cpueflow.workflow import runner
from cpueflow.workflow.cards import VISIBLE, own_card


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a job on a machine with three cards, and gives what it is shown and the means to end it."""
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho GPU-a; echo GPU-b; echo GPU-c\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ExitStack() as jobs:

        def start(visible=None, device="gpu"):
            monkeypatch.setattr(
                os, "environ", {"PATH": str(tmp_path)} | ({} if visible is None else {VISIBLE: visible})
            )
            (job := jobs.enter_context(ExitStack())).enter_context(own_card(device))
            return os.environ.get(VISIBLE), job

        yield start


def test_jobs_take_the_machines_cards_in_turn(start):
    assert [start(device="auto")[0] for _ in range(4)] == ["GPU-a", "GPU-b", "GPU-c", "GPU-a"]


def test_jobs_keep_to_the_cards_that_the_user_allows(start):
    assert [start("3, 1,-1,0")[0] for _ in range(3)] == ["3", "1", "3"]


@pytest.mark.parametrize("visible", ["2", "GPU-b", "MIG-1f", "", "-1", "NoDevFiles"])
def test_slurms_one_card_and_a_choice_of_none_stand(start, visible):
    assert [start(visible)[0] for _ in range(2)] == [visible] * 2


def test_a_job_on_the_cpu_takes_no_card(start):
    assert [start(device=device)[0] for device in ("cpu", "gpu")] == [None, "GPU-a"]


def test_as_jobs_come_and_go_no_card_has_more_than_its_share(start):
    rng, running = random.Random(1), []
    for _ in range(200):
        running.append(start("0,1,2"))
        assert max(Counter(card for card, _ in running).values()) <= 2
        while running and (len(running) == 6 or rng.random() < 0.3):
            running.pop(rng.randrange(len(running)))[1].close()


def test_a_job_has_its_card_before_it_starts_its_work(start, tmp_path, monkeypatch):
    start("0,1")
    os.environ[VISIBLE] = "0,1"
    (order := tmp_path / "order.json").write_text('{"device": "gpu"}')
    shown = []
    monkeypatch.setattr(runner, "carry_out", lambda *_: shown.append(os.environ[VISIBLE]))
    runner.main(str(order), str(order), "1", "work/a/main/select")
    assert shown == ["1"]
