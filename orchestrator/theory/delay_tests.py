"""Step 2: whether the delays and the MATI leave room for γ."""

from dataclasses import dataclass
from math import pi, tan

import numpy as np

from network.delays import DelayLaw
from network.units import Floats
from orchestrator.theory.search import highest


@dataclass(frozen=True)
class PaperTest:
    """The paper's test, which covers `ideal-reset`. A figure beyond the hard limit is None."""

    expected_tan: float | None
    threshold: float | None
    holds: bool


def hard_limit(gamma: float) -> float:
    """π/(2γ), in seconds. The MATI and every delay must be shorter."""
    return pi / (2 * gamma)


def paper_test(gamma: float, law: DelayLaw, mati: float) -> PaperTest:
    """max delay < mati < π/(2γ), and E[tan γd] ≤ 1/tan(γ·mati)."""
    expected = threshold = None
    if law.longest < hard_limit(gamma):
        d, weights = law.quadrature
        expected = float(np.tan(gamma * d) @ weights)
    if mati < hard_limit(gamma):
        threshold = 1 / tan(gamma * mati)
    holds = expected is not None and threshold is not None and expected <= threshold
    return PaperTest(expected, threshold, holds and law.longest < mati)


def real_packet_test(gamma: float, law: DelayLaw, mati: float, tick: float) -> bool:
    """Some β in (0, π/2 − γ·max T) has E[J(d)] ≤ tan β. This covers `acknowledged`."""
    room = pi / 2 - gamma * max(mati, law.longest + tick)
    if room <= 0:
        return False
    d, weights = law.quadrature
    s, c = np.sin(gamma * d), np.cos(gamma * d)
    idle = np.maximum(mati, d + tick) - d  # T(d) − d

    def slack(beta: Floats) -> Floats:
        p = np.tan(beta[:, None] + gamma * idle)
        j = s + (1 - c) * (s - p * (1 - c)) / (c - p * s)
        return np.asarray(np.tan(beta) - j @ weights)

    return highest(slack, room * np.linspace(1e-9, 1 - 1e-9, 33), zooms=5).value >= 0
