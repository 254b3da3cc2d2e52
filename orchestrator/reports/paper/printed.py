"""The values printed in the paper (docs/theory/paper.md), to compare with those computed here."""

from typing import NamedTuple

GAMMA = 6.58
"""The L2 gain γ from a link's error, in 1/s."""
THRESHOLD = 0.26
"""The bound in the paper's test, which E[tan(γ·delay)] must not exceed."""
HEADWAY = 0.6
"""In seconds."""
RUNS = 100


class Printed(NamedTuple):
    """One row of the paper's tables: a delay distribution, with its mean in seconds.

    `expected_tan` is E[tan(γ·delay)], `holds` says whether the paper's test holds, and `finding` is
    what the paper's simulation showed.
    """

    scenario: str
    """Its name in configs/paper."""
    label: str
    table: int
    mean_delay: float
    expected_tan: float
    holds: bool
    finding: str


ROWS = (
    Printed("uniform-55", "uniform to 55 ms", 1, 0.0275, 0.19, True, "stable"),
    Printed("uniform-180", "uniform to 180 ms", 1, 0.090, 0.82, False, "stable"),
    Printed("uniform-500", "uniform to 500 ms", 1, 0.250, 3328, False, "unstable"),
    Printed("exponential-180", "exponential to 180 ms", 2, 0.034, 0.25, True, "stable"),
    Printed("gamma-180", "gamma to 180 ms", 2, 0.036, 0.25, True, "stable"),
    Printed("constant-180", "constant 180 ms", 2, 0.180, 2.46, False, "stable"),
    Printed("exponential-500", "exponential to 500 ms", 2, 0.096, 536, False, "stable"),
    Printed("gamma-500", "gamma to 500 ms", 2, 0.283, 3930, False, "unstable"),
    Printed("constant-500", "constant 500 ms", 2, 0.500, 6366, False, "unstable"),
)
