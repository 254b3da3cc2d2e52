"""How often the 95% intervals of `platoon risk` hold the true chance, over many seeds.

Usage: risk_coverage.py [SEEDS [CASE ...]]

The truth is exact where patterns of lost packets can be counted, or where one number decides.
Otherwise it is the share of many plain runs, whose links draw as in any study.
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import NormalDist

import numpy as np

from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator import Scenario, load_scenario, run
from orchestrator.engines.whole_run import whole_runs
from orchestrator.progress import unwatched
from orchestrator.risks.estimator import Assessment, assess
from orchestrator.risks.execute import MAIN_RELATIVE_ERROR
from orchestrator.risks.pool import open_pool
from orchestrator.risks.sampler import EstimateSettings, Sampler, plan_of_run
from orchestrator.scenario.files import bundle, unpack
from orchestrator.studies.execute import StudyOptions

PLAIN_RUNS = 1_000_000
"""With fewer, the error of the truth itself is not small beside the intervals."""
STOP = {
    "duration": 8.0,
    "platoon": {"followers": 1, "headway": 0.4, "actuator_lag": 0.3, "damping": 0.0},
    "platoon.max_braking": 7.0,
    "platoon.no_reversing": True,
    "vehicle.0.headway": 0.2,
    "leader": {"speed": 25.0, "steps": [[1.0, -6.0]]},
    "trigger": {"kind": "periodic", "mati": 0.1},
    "link": {"mode": "broadcast", "first": "delayed", "delay": {"law": "constant", "value": 0.02}},
}
BRAKES = NormalDist(7.0, 0.3)
ACKNOWLEDGED = {"trigger.kind": "static", "link.mode": "acknowledged", "link.loss": 0.1}
LONG = {"law": "lognormal", "median": 0.3, "sigma": 0.7, "max": 1.5}
CASES = {
    "loss": {"link.loss": 0.05},
    "bursts": {"link.burst": {"rate": 0.05, "length": 1.5}},
    "brakes": {"vehicle.1.max_braking": {"normal": [BRAKES.mean, BRAKES.stdev]}},
    "event-trigger": ACKNOWLEDGED | {"link.delay": {"law": "uniform", "max": 0.25}},
    "long-delays": {"link.delay": LONG},
    "timed-bursts": {"trigger.kind": "static", "link.burst": {"rate": 0.2, "duration": 0.15}},
    "several-ways": {"platoon.followers": 3, "link.loss": 0.5, "duration": 10.0},
    "random-start": {"link.loss": 0.05},
}
COUNTED = {"loss": 7.813e-10, "bursts": 7.03e-5, "random-start": 8.10e-10}
"""From all patterns of the first 16 packets, with an integrator that shares no code with ours.
For a random start, patterns of up to nine losses were tried on a grid of starts."""


def scenario_of(case: str, seed: int = 0) -> Scenario:
    return load_scenario(load_scenario(None, STOP), CASES[case] | {"seed": seed})


def truths(case: str) -> list[float]:
    """The true chance for the string, and for each pair if there are several."""
    if case in COUNTED:
        return [COUNTED[case]]
    if case == "brakes":
        weak, strong = 4.0, 7.0
        for _ in range(14):
            brakes = {"vehicle.1.max_braking": (weak + strong) / 2}
            collides = run(scenario_of(case), brakes, engine="inline").summary["collisions"]
            weak, strong = sorted([*brakes.values(), strong if collides else weak])
        return [BRAKES.cdf(strong)]
    plan = plan_of_run(scenario_of(case, seed=10**6), 0, None)
    whole, gaps = whole_runs(plan, plan.nodes, many_runs=True), []
    for first in range(0, PLAIN_RUNS, whole.width):
        whole.start(range(first, first + whole.width))
        gaps.append(whole.advance(plan.duration)["min_gap"][:, 1:].copy())
    hits = np.concatenate(gaps) < COLLISION_GAP
    return [hits.any(axis=1).mean(), *(hits.mean(axis=0) if hits.shape[1] > 1 else ())]


def estimate(scenario: Scenario, fixed_start: bool) -> Assessment:
    """As `risk`, but without what it compares the answer with."""
    with tempfile.TemporaryDirectory() as folder:
        unpack(bundle(scenario), Path(folder))
        with open_pool(scenario, Path(folder), StudyOptions(workers=1)) as pool:
            sampler = Sampler(scenario, EstimateSettings(fixed_start=fixed_start))
            return assess(sampler, pool, MAIN_RELATIVE_ERROR, True, unwatched)


def main() -> None:
    seeds, is_short = int(sys.argv[1]) if sys.argv[1:] else 100, False
    for case in sys.argv[2:] or CASES:
        start, true = time.process_time(), truths(case)
        fixed_start = case != "random-start"
        findings = [estimate(scenario_of(case, seed), fixed_start) for seed in range(seeds)]
        for n, truth in enumerate(true):
            answers = [[it.string, *it.pairs][n] for it in findings]
            ratios = np.array([[a.probability, *a.interval] for a in answers if a.interval]) / truth
            value, low, high = ratios.reshape(-1, 3).T
            held = np.count_nonzero((low <= 1) & (high >= 1))
            is_short |= held < 0.9 * seeds
            print(
                f"{case}{f', vehicle {n}' if n else ''}: truth {truth:.4g}; of {seeds} seeds "
                f"{len(value)} converged and {held} held it; estimates {value.min():.2f} to "
                f"{value.max():.2f} times it, mean {value.mean():.3f}; "
                f"interval a factor of {np.median(high / low):.2f}",
                flush=True,
            )
        print(f"  {time.process_time() - start:.0f} s of CPU", flush=True)
    sys.exit(int(is_short))


if __name__ == "__main__":
    main()
