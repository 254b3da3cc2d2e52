"""How often the interval of `platoon measure` holds a simulated pair's true gain."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from orchestrator.field.gains import estimate_gain
from orchestrator.field.recording import GRID_STEP, Recording

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles.recorded import DRIVES, NOISES, random_pair

PAIRS = 200

print("drive     noise  covered  wrong side  decided, if 10% from 1  median width")
for seed, (drive, noise) in enumerate(product(DRIVES, NOISES)):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(PAIRS):
        speeds, truth = random_pair(rng, drive, noise)
        known = np.ones(speeds.shape, bool)
        recording = Recording(speeds, speeds * np.nan, known, ~known, np.full(2, GRID_STEP), 0.5)
        rows.append((truth, *estimate_gain(recording, 0, 1)[1:3]))
    truth, low, high = np.array(rows).T
    covered = np.mean((low <= truth) & (truth <= high))
    wrong = np.mean(np.where(truth > 1, high < 1, low > 1))
    decided = np.mean(((low > 1) | (high < 1))[np.abs(truth - 1) > 0.1])
    width = np.median((high - low) / truth)
    print(f"{drive:9} {noise:6} {covered:7.1%} {wrong:11.1%} {decided:23.0%} {width:13.0%}")
