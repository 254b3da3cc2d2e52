"""A trigger class from a script behaves as it does there, and as its file would."""

import math
import os.path
import runpy
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from random import random

import numpy as np
import pytest

from orchestrator import InputError, certify, load_scenario, study
from orchestrator.scenario.code import split_source

from support import assert_identical, simulate

SHORT = {"platoon.followers": 2, "duration": 1, "leader.steps": [[0, 1]]}
STEP, TABLE, UNBOUNDED = 0.05, np.array([1.0, 2.5]), math.inf


@lru_cache
def scaled(x):
    return min(UNBOUNDED, math.sqrt(x) * TABLE[1]) + len(os.path.sep)


class Base:
    @staticmethod
    def value():
        return scaled(4.0)


@dataclass
class Mine(Base):
    step: float = STEP

    def should_send(self, sample):
        return abs(sample.u - sample.last_sent) > self.step


def in_a_closure(k):
    class Inner(Base):
        def value(self):
            return k + super().value()

    return Inner


def in_a_class_body(STEP):
    class Inner:
        step = STEP

        def value(self):
            return self.step

    return Inner


def in_a_default(STEP):
    class Inner:
        def value(self, step=STEP):
            return step

    return Inner


def changed_later():
    class Inner:
        step = 1

        def value(self):
            return self.step

    Inner.step = 2
    return Inner


class Draws:
    def value(self):
        return random.__self__ is sys.modules["random"].random.__self__


def saved_as(kind):
    return split_source(load_scenario(None, {"trigger.source": kind}).trigger.source)


@pytest.mark.parametrize(
    ("kind", "is_source"),
    [
        (Mine, True),
        (in_a_closure(3), True),
        (Draws, True),
        (in_a_class_body(7), False),
        (in_a_default(8), False),
        (changed_later(), False),
        (type("Made", (), {"value": lambda _: STEP}), False),
    ],
)
def test_the_saved_class_behaves_as_the_one_given(kind, is_source):
    file, name = saved_as(kind)
    assert runpy.run_path(file)[name]().value() == kind().value()
    assert ("pickle" not in Path(file).read_text()) == is_source


def test_a_class_runs_as_the_built_in_rule_that_it_restates_and_its_folder_repeats():
    run = simulate(SHORT | {"trigger.source": Mine, "trigger.params.step": 0.02}, out="out")
    assert_identical(run, simulate(scenario="out"))
    built_in = simulate(SHORT | {"trigger.kind": "send-on-delta", "trigger.delta": 0.02})
    assert run.packets.tobytes() == built_in.packets.tobytes()
    assert certify(None, {"trigger.source": Mine}).reason == certify("out").reason


def test_a_controller_may_be_a_class_too():
    scenario = load_scenario(None, {"vehicle.2.control.source": Base}).vehicle["2"]
    assert scenario["controller"] == "python"
    assert scenario["control"]["source"].endswith("Base_class.py:Base")


def test_a_study_varies_classes():
    class Never:
        def should_send(self, sample):
            return False

    mine, never = study(None, SHORT, runs=1, vary={"trigger.source": [Mine, Never]}).cases
    assert [mine.settings, never.settings] == [
        {"trigger.source": n} for n in ("1: Mine", "2: Never")
    ]
    assert mine.packet_rate > never.packet_rate


@pytest.mark.parametrize("how", [["script.py"], ["-"]], ids=["from a file", "with no file"])
def test_a_script_takes_its_helper_along(how):
    Path("helper.py").write_text("def limit(): return 0.25")
    Path("script.py").write_text(
        "import orchestrator, shutil, helper, pathlib\n"
        "class Mine:\n"
        "    def should_send(self, s): return s.since_sent > helper.limit() / 5\n"
        "source = orchestrator.load_scenario(None, {'trigger.source': Mine}).trigger.source\n"
        "shutil.copytree(pathlib.Path(source).parent, 'kept')"
    )
    subprocess.run([sys.executable, *how], input=Path("script.py").read_bytes(), check=True)
    Path("helper.py").unlink()
    run = simulate(SHORT | {"trigger.kind": "python", "trigger.source": "kept/Mine_class.py:Mine"})
    assert np.diff(run.packets["sent"]).max() < 0.06


def test_what_cannot_be_saved_is_refused():
    lock = threading.Lock()

    class Locked:
        def should_send(self, sample):
            return lock.locked()

    with pytest.raises(InputError, match="Locked uses something that cannot be saved"):
        saved_as(Locked)
    with pytest.raises(InputError, match="give the class itself"):
        saved_as(Mine())
