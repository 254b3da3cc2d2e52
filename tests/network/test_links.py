import numpy as np
import pytest
from scipy import stats

from support import constant, simulate

LAWS = [
    ({"law": "uniform", "max": 0.18}, stats.uniform(0, 0.18)),
    ({"law": "uniform", "min": 0.05, "max": 0.1}, stats.uniform(0.05, 0.05)),
    ({"law": "exponential", "rate": 10, "max": 0.15}, stats.expon(scale=0.1)),
    ({"law": "gamma", "shape": 2, "scale": 0.3, "max": 0.5}, stats.gamma(2, scale=0.3)),
    ({"law": "gamma", "shape": 9, "scale": 0.1, "max": 0.1}, stats.gamma(9, scale=0.1)),
    ({"law": "lognormal", "median": 0.03, "sigma": 1, "max": 0.1}, stats.lognorm(1, scale=0.03)),
    ({"law": "lognormal", "median": 3, "sigma": 1, "max": 0.1}, stats.lognorm(1, scale=3)),
]
BUSY = {"trigger.kind": "periodic", "trigger.mati": 0.01, "link.mode": "broadcast"}


def delays(packets):
    return packets["arrived"] - packets["sent"]


@pytest.mark.parametrize(("law", "parent"), LAWS)
def test_logged_delays_follow_the_law_conditioned_on_its_range(law, parent):
    packets = simulate({**BUSY, "link.delay": law}).packets
    seen = delays(packets[packets["sent"] < 29])
    assert len(seen) > 5000
    assert stats.kstest(seen, lambda d: parent.cdf(d) / parent.cdf(law["max"])).pvalue > 0.01


def test_each_seed_run_and_link_has_its_own_stream():
    streams = [
        tuple(delays(packets[packets["sender"] == sender])[:5])
        for keys in ({}, {"seed": 2**100}, {"run": 1})
        for packets in [simulate({**BUSY, **keys, "duration": 1}).packets]
        for sender in (1, 2)
    ]
    assert len(set(streams)) == 6


@pytest.mark.parametrize("mode", ["acknowledged", "broadcast", "ideal-reset"])
def test_every_packet_is_accounted_for(mode):
    run = simulate({"link.mode": mode, "link.delay.max": 0.5}, engine="processes")
    assert len(run.summary["links"]) == 2
    for link in run.summary["links"]:
        packets = run.packets[run.packets["sender"] == link["sender"]]
        assert link["sent"] == link["delivered"] + link["discarded"] + link["in_flight"]
        assert packets["seq"].tolist() == list(range(link["sent"]))
        assert (link["discarded"] > 0) == (mode == "broadcast")
        if mode != "broadcast":
            assert (packets["sent"][1:] >= packets["arrived"][:-1]).all()


def test_a_broadcast_receiver_holds_the_newest_value_that_has_arrived():
    run = simulate({"link.mode": "broadcast", "link.delay.max": 0.5})
    packets = run.packets[(run.packets["sender"] == 1) & (run.packets["fate"] != "in_flight")]
    overtaken = [(packets["arrived"][k:] < at).any() for k, at in enumerate(packets["arrived"])]
    assert (packets["fate"] == "discarded").tolist() == overtaken
    newest = [np.append(0, packets["value"][packets["arrived"] <= t])[-1] for t in run.time]
    np.testing.assert_array_equal(run.signals["u_hat"][:, 2], newest)


def test_a_mati_that_runs_out_while_busy_fires_at_the_first_free_tick():
    run = simulate({"trigger.kind": "periodic", "duration": 1.2, **constant(0.3004)})
    assert run.packets["sent"][:4].tolist() == [0.2, 0.501, 0.802, 1.103]
