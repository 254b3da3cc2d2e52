"""A radio's figures describe the run, and follow the road."""

import math

import numpy as np

from cross_examination.relations.registry import expect, relation
from cross_examination.trial import require

STANDARD_ERRORS = 6
SAMPLING_ERROR = 0.02


def _radio(trial):
    require(trial.has_radio and trial.run().summary["links"])
    return trial.run().summary["radio"]


@relation()
def packets_meet_the_radios_law(trial):
    """No link delivers more than the radio says, or breaks its delays or its congestion control."""
    radio, run = _radio(trial), trial.run()
    has_other_losses = trial.has("link.loss", "link.burst.rate") or "link.outages" in trial.keys
    for link, law in zip(run.summary["links"], radio["links"], strict=True):
        count, chance = link["sent"] - link["in_flight"], law["delivery"]
        excess = count - link["lost"] - count * chance
        room = STANDARD_ERRORS * math.sqrt(count * abs(chance * (1 - chance))) + 3
        is_near = (excess if has_other_losses else abs(excess)) <= room
        expect(is_near, "another share arrives", f"{link} for {law}")
        own = run.packets[run.packets["sender"] == link["sender"]]
        delays = (own["arrived"] - own["sent"])[~np.isnan(own["arrived"])]
        expect((delays <= radio["max_delay"] + 1e-9).all(), "a delay outside its law")
        if radio["dcc_interval"] and trial.own(link["sender"], "trigger.guard"):
            shortest = np.diff(np.unique(own["sent"])).min(initial=np.inf)
            expect(shortest > radio["dcc_interval"] - 1e-9, "congestion control is broken")


@relation(0.5)
def more_cars_crowd_the_channel(trial):
    """With more cars on the road, the channel is no less busy and no link delivers more."""
    radio = _radio(trial)
    require(not radio["dcc"] and trial.values("trigger.kind") == {"periodic"})
    change = {"link.radio.density": min(1000.0, 2 * radio["density"] + 20)}
    crowded = trial.run(trial.keys | change).summary["radio"]
    said = f"{radio['busy_ratio']} becomes {crowded['busy_ratio']} with {change}"
    expect(crowded["busy_ratio"] > radio["busy_ratio"] - SAMPLING_ERROR, "it is less busy", said)
    for before, after in zip(radio["links"], crowded["links"], strict=True):
        is_worse = after["delivery"] < before["delivery"] + 2 * SAMPLING_ERROR
        expect(is_worse, "more arrives", f"{before} becomes {after} with {change}")


@relation(0.5)
def figures_hold_on_the_radio_that_they_make(trial):
    """The least headway and the longest MATI are certified when they are set."""
    _radio(trial)
    require(not any(key.startswith("vehicle") for key in trial.keys))
    certificate = trial.certificate()
    changes = [{"platoon.headway": certificate.min_headway}] if certificate.min_headway else []
    if mati := certificate.max_mati:
        miet, own = (trial.settings[f"trigger.{it}"] for it in ("miet", "mati"))
        changes.append(
            {"trigger.mati": mati, "trigger.miet": min(miet, mati) if miet < own else mati}
        )
    require(changes)
    for change in changes:
        made = trial.run(trial.keys | change).summary["certificate"]
        expect(made["certified"], "it is not certified", f"{change}: {made['reason']}")
