"""The chance of a collision agrees with runs and with studies."""

import signal

from scipy.stats import binom

from cross_examination.relations.registry import close, collisions, expect, relation
from cross_examination.trial import Inapplicable, require, without

RUNS, UNLIKELY = 48, 1e-5
SHARE, SECONDS = 0.05, 8
"""The share of the cases, and the wall time after which an estimate is given up as too costly."""


def _with_emergency_stop(trial):
    """The case's cars, triggers and links, on which collisions are then common enough to count."""
    require(trial.followers <= 2)
    keys = without(trial.keys, "leader", "study", "require", "platoon.headway", "link.loss")
    keys |= {"leader.speed": 20.0, "leader.steps": [[0.5, -7.0]], "duration": 5.0}
    return keys | {"platoon.no_reversing": True, "platoon.headway": 0.4, "link.loss": 0.6}


def _risk(trial, keys):
    """Most estimates take a few seconds, and some take minutes. `--every` waits for those too."""

    def give_up(*_):
        raise Inapplicable

    def within_time(keys):
        handler, patience = signal.signal(signal.SIGALRM, give_up), signal.alarm(SECONDS)
        try:
            return trial.risk(keys)
        except Inapplicable:
            return None
        finally:
            signal.alarm(patience)
            signal.signal(signal.SIGALRM, handler)

    found = trial.risk(keys) if trial.every else trial._once("risk in time", keys, within_time)
    require(found)
    return found


@relation(SHARE, with_code=0)
def witness_of_risk_collides(trial):
    """The likeliest collision happens again when its folder is run, and when it was said to."""
    found = _risk(trial, _with_emergency_stop(trial))
    require(found["witness"])
    said, times = found["collision"], collisions(trial.run_saved(found["witness"]))
    expect(said["vehicle"] in times, "the witness does not collide", str(times))
    is_on_time = close(times[said["vehicle"]], said["time"], 1e-6)
    expect(is_on_time, "the witness collides at another time", f"{times}, and not {said['time']}")


@relation(SHARE, with_code=0)
def risk_agrees_with_study(trial):
    """A study has no count of collisions that the estimated chance makes most unlikely."""
    found = _risk(trial, keys := _with_emergency_stop(trial))
    require(found["status"] != "not converged")
    case = trial.study(keys, runs=RUNS).summary["cases"][0]
    count, (low, high) = case["collisions"] + case["late_collisions"], found["interval"] or (0, 0)
    said = f"{count} of {RUNS} runs collide, and risk gives {found['status']}, {low} to {high}"
    expect(
        0 <= low <= (found["probability"] or 0) <= high <= 1, "the interval is no interval", said
    )
    expect(binom.sf(count - 1, RUNS, high) > UNLIKELY, "a study collides more often", said)
    expect(binom.cdf(count, RUNS, low) > UNLIKELY, "a study collides less often", said)
