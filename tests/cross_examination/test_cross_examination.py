"""A short cross-examination, and checks that it covers the schema and can find a fault."""

import os
import re
import subprocess
import sys

import pytest

from cross_examination import examining, schema
from cross_examination.generator import EXEMPT, generate
from cross_examination.relations import RELATIONS
from cross_examination.relations.registry import Relation, expect

from support import ROOT


def in_fresh_process(module, *arguments):
    """The cross-examination forks, which the process of the tests must not."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    command = [sys.executable, "-m", module, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def test_a_short_cross_examination_finds_nothing():
    done = in_fresh_process("cross_examination", "--scenarios", 15, "--workers", 1, "--shrink", 1)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"(\d+) valid", done.stdout)[1]) >= 12


@pytest.mark.slow
def test_every_relation_can_fail():
    done = in_fresh_process("cross_examination.lies")
    assert (done.stdout, done.returncode) == ("", 0), done.stderr


def test_every_key_and_choice_of_the_schema_is_generated():
    missing = set(schema.fields())
    missing |= {f"{key}={choice}" for key in schema.fields() for choice in schema.choices(key)}
    for exempt in EXEMPT:
        covered = {
            key for key in missing if schema.within(key.partition("=")[0], exempt) or key == exempt
        }
        assert covered, exempt
        missing -= covered
    for seed in range(1500):
        for key, value in generate(seed).keys.items():
            name = schema.shared_name(key)
            missing -= {f"{name}={value}"}
            missing -= {it for it in missing if schema.within(key, it) or schema.within(name, it)}
        if not missing:
            break
    assert sorted(missing) == []


def test_a_seed_gives_one_scenario():
    assert generate(7) == generate(7) != generate(8)


@pytest.mark.parametrize("name", RELATIONS)
def test_a_relation_says_what_it_checks(name):
    assert RELATIONS[name].check.__doc__


def test_a_finding_is_shrunk_to_the_keys_that_cause_it(monkeypatch):
    def planted(trial):
        expect(not trial.keys.keys() >= {"platoon.kp", "link.mode"}, "planted")

    monkeypatch.setitem(RELATIONS, "planted", Relation(planted, 1, 1))
    seed = next(n for n in range(500) if generate(n).keys.keys() >= {"platoon.kp", "link.mode"})
    case, _ = examining.shrink(examining.Finding(seed, "planted", "planted", ""), seconds=60)
    assert case.keys.keys() == {"platoon.kp", "link.mode", *examining.KEPT}
    assert case.keys["platoon.followers"] == 1
