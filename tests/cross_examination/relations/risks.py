"""The chance of a collision agrees with runs and with studies."""

from scipy.stats import binom

from cross_examination.relations.registry import close, collisions, expect, relation
from cross_examination.trial import require, without

RUNS, UNLIKELY = 48, 1e-5


def _with_emergency_stop(trial):
    """The case's cars, triggers and links, on which collisions are then common enough to count."""
    require(trial.followers <= 3)
    keys = without(trial.keys, "leader", "study", "require", "platoon.headway", "link.loss")
    keys |= {"leader.speed": 20.0, "leader.steps": [[0.5, -7.0]], "duration": 7.0}
    return keys | {"platoon.no_reversing": True, "platoon.headway": 0.4, "link.loss": 0.6}


@relation(0.01, with_code=0.002)
def witness_of_risk_collides(trial):
    """The likeliest collision happens again when its folder is run, and when it was said to."""
    found = trial.risk(_with_emergency_stop(trial))
    require(found["witness"])
    said, times = found["collision"], collisions(trial.run_saved(found["witness"]))
    expect(said["vehicle"] in times, "the witness does not collide", str(times))
    is_on_time = close(times[said["vehicle"]], said["time"], 1e-6)
    expect(is_on_time, "the witness collides at another time", f"{times}, and not {said['time']}")


@relation(0.01, with_code=0.002)
def risk_agrees_with_study(trial):
    """A study has no count of collisions that the estimated chance makes most unlikely."""
    found = trial.risk(keys := _with_emergency_stop(trial))
    require(found["status"] != "not converged")
    case = trial.study(keys, runs=RUNS).summary["cases"][0]
    count, (low, high) = case["collisions"] + case["late_collisions"], found["interval"] or (0, 0)
    said = f"{count} of {RUNS} runs collide, and risk gives {found['status']}, {low} to {high}"
    expect(
        0 <= low <= (found["probability"] or 0) <= high <= 1, "the interval is no interval", said
    )
    expect(binom.sf(count - 1, RUNS, high) > UNLIKELY, "a study collides more often", said)
    expect(binom.cdf(count, RUNS, low) > UNLIKELY, "a study collides less often", said)
