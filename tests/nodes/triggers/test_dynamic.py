from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, certify, load_scenario
from orchestrator.certificate.witness import squared_gains
from orchestrator.planning.plan import make_plan
from orchestrator.theory import dynamic
from orchestrator.theory.dissipation import Allowance

from support import constant, platoon, sets, simulate

DYNAMIC = {"trigger.kind": "dynamic", "trigger.mati": 10.0}
ONE_LINK = {"platoon.followers": 1, "link.first": "delayed"}


def packets(run):
    return sum(vehicle.packets_sent for vehicle in run.vehicles)


def test_on_the_demo_it_is_certified_with_about_a_third_of_the_packets():
    short = {"platoon.followers": 4, "log.interval": 1.0}
    static, own = simulate(short, "demo"), simulate(short | DYNAMIC, "demo")
    assert packets(own) < 0.55 * packets(static)
    assert own.summary["certificate"]["status"] == "certified"
    assert own.summary["grew"] is False
    assert not any(v["miet_enforced"] or v["mati_enforced"] for v in own.summary["vehicles"])


@pytest.mark.slow
def test_the_proof_needs_no_mati_and_the_heartbeat_is_kept():
    result = certify(None, DYNAMIC | {"trigger.mati": 1000.0})
    assert (result.status, result.method) == ("certified", "dynamic")
    cruising = simulate(DYNAMIC | ONE_LINK | {"leader.steps": [], "duration": 35})
    assert cruising.packets["sent"].tolist() == [10, 20, 30]


def test_a_short_heartbeat_is_remarked_on():
    assert (
        "few packets to save"
        in make_plan(load_scenario(None, {"trigger.kind": "dynamic"})).notes[0]
    )


def test_a_quiet_spell_buys_no_silence():
    """The first answer to a late emergency does not depend on what was saved long before."""
    keys = DYNAMIC | ONE_LINK | constant(0.02) | {"duration": 110, "trigger.mati": 1000.0}
    jolt = [[1, 6], [1.05, -6], [1.1, 0]]

    def wait(before, decay):
        drive = {"leader.steps": [*before, [100, -0.05]], "trigger.decay": decay}
        sent = simulate(keys | drive).packets["sent"]
        return sent[sent > 100].min(initial=110) - 100

    assert wait(jolt, 0.2) == pytest.approx(wait([], 0.2), abs=0.01)
    assert wait(jolt, 0.0) > 5 * wait([], 0.0)


def worst_gain(keys, runs=1):
    """Over sines, and over steps that come just after ticks."""
    steps = [[1.001 + 0.7 * n, float(np.sin(0.3 * n))] for n in range(200)]
    sines = [
        {"sine": {"frequency": f, "cycles": 150 * f}} for f in (0.02, 0.04, 0.06, 0.1, 0.3, 2.0)
    ]
    means = []
    for leader in [*sines, {"steps": [*steps, [142, 0]]}]:
        scenario = load_scenario(
            None, keys | {"leader": leader, "duration": 220, "log.interval": 9}
        )
        means.append(squared_gains(make_plan(scenario), range(runs)).mean())
    return max(means)


@pytest.mark.parametrize(
    ("link", "runs"),
    [(constant(0.05), 1), (constant(0.0101) | {"tick": 0.01}, 1), ({"link.loss": 0.1}, 6)],
)
def test_it_spends_nearly_all_the_slack_and_no_more(link, runs):
    keys = DYNAMIC | ONE_LINK | link | {"trigger.decay": 0.0}
    assert 0.98 < worst_gain(keys, runs) <= 1


def test_that_test_can_fail(monkeypatch):
    """A sender that takes 0.01 s² of headway that is not there."""
    monkeypatch.setattr(dynamic, "allowance", lambda *_: Allowance(w_squared=-0.01))
    assert worst_gain(DYNAMIC | ONE_LINK | constant(0.049) | {"trigger.decay": 0.0}) > 1


def test_without_a_proof_it_is_refused_with_the_headway_that_has_one():
    keys = DYNAMIC | constant(0.15)
    least = certify(None, keys).min_headway
    with pytest.raises(InputError, match=rf"platoon.headway = {np.ceil(1000 * least) / 1000:g}"):
        make_plan(load_scenario(None, keys))
    assert make_plan(load_scenario(None, keys | {"platoon.headway": least}))
    with pytest.raises(InputError, match="acknowledged"):
        make_plan(load_scenario(None, DYNAMIC | {"link.mode": "broadcast"}))


def test_its_c_form_sends_the_same_packets():
    keys = DYNAMIC | {"link.loss": 0.1, "platoon.headway": 0.7, "trigger.decay": 0.1}
    platoon("template", "dynamic", "mine", *sets(keys))
    drive = {"platoon.followers": 3, "duration": 60}
    in_c, built_in = simulate(drive, Path("mine/scenario.toml")), simulate(drive | keys)
    assert in_c.scenario.trigger.kind == "c"
    assert len(in_c.packets) > 50
    assert in_c.packets.tobytes() == built_in.packets.tobytes()
