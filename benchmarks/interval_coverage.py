"""How often a study's 95% intervals hold together, on cases whose gains are far from normal.

The mean of many runs stands for the truth, and small studies are drawn from those runs.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from orchestrator import study
from orchestrator.studies.intervals import Moments

RUNS, STUDIES, SIZES = 3000, 1000, (5, 20, 100)
SHORT = {"duration": 30, "platoon.followers": 4}
CASES = {
    "the defaults": {},
    "cut at 10 s, delays to 0.5 s": {"duration": 10, "link.delay.max": 0.5},
    "cut at 7 s, delays to 0.3 s": {"duration": 7, "link.delay.max": 0.3, "platoon.followers": 8},
    "30% loss": SHORT | {"link.loss": 0.3},
    "1% loss, constant delay": SHORT
    | {"link.loss": 0.01, "link.delay": {"law": "constant", "value": 0.03}},
    "5% loss in bursts of 3": SHORT | {"link.burst": {"rate": 0.05, "length": 3}},
    "5% loss in bursts of 10": SHORT | {"link.burst": {"rate": 0.05, "length": 10}},
    "2% loss in bursts of 20": SHORT | {"link.burst": {"rate": 0.02, "length": 20}},
    "lognormal delays to 3 s": SHORT
    | {"link.delay": {"law": "lognormal", "median": 0.03, "sigma": 1.2, "max": 3}},
    "two followers, exponential delays": SHORT
    | {"platoon.followers": 2, "link.delay": {"law": "exponential", "rate": 5, "max": 1}},
}


def main() -> None:
    print(f"{'Joint coverage at so many runs':<36}", *(f"{size:>7}" for size in SIZES))
    for name, keys in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            [case] = study(None, keys, runs=RUNS, out=folder).cases
            table = pd.read_csv(Path(folder, "case-1", "runs.csv"))
        gains = table[["gain", "gain", "gain_at_rest", "acceleration_gain_at_rest"]].to_numpy()
        samples = (gains ** [1, 2, 2, 2]).reshape(RUNS, -1, gains.shape[1]).swapaxes(1, 2)
        cells = [f"{coverage(samples, n):.1%}" if n >= case.least_runs else "none" for n in SIZES]
        print(f"{name:<36}", *(f"{cell:>7}" for cell in cells), flush=True)


def coverage(samples: np.ndarray, size: int) -> float:
    studies = np.random.default_rng(0).choice(samples, (size, STUDIES))
    truth = samples.mean(axis=0)
    low, high = Moments.of(studies).intervals(truth.size)
    return float(((low <= truth) & (truth <= high)).all(axis=(1, 2)).mean())


if __name__ == "__main__":
    main()
