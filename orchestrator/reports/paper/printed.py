"""The values printed in the paper (docs/theory/paper.md), to compare with those computed here."""

from typing import NamedTuple

GAMMA = 6.58
"""The L2 gain γ from a link's error, in 1/s."""
THRESHOLD = 0.26
"""The bound in the paper's test, which E[tan(γ·delay)] must not exceed."""
HEADWAY = 0.6
"""In seconds."""
RUNS = 100


class PrintedRow(NamedTuple):
    """One row of the paper's tables, for one delay distribution. paper.json has these fields."""

    scenario: str
    """Its name in configs/paper."""
    label: str
    table: int
    mean_delay: float  # s
    expected_tan: float
    """E[tan(γ·delay)]."""
    holds: bool
    """Whether the paper's test holds."""
    finding: str
    """What the paper's simulation showed."""


ROWS = (
    PrintedRow("uniform-55", "uniform to 55 ms", 1, 0.0275, 0.19, True, "stable"),
    PrintedRow("uniform-180", "uniform to 180 ms", 1, 0.090, 0.82, False, "stable"),
    PrintedRow("uniform-500", "uniform to 500 ms", 1, 0.250, 3328, False, "unstable"),
    PrintedRow("exponential-180", "exponential to 180 ms", 2, 0.034, 0.25, True, "stable"),
    PrintedRow("gamma-180", "gamma to 180 ms", 2, 0.036, 0.25, True, "stable"),
    PrintedRow("constant-180", "constant 180 ms", 2, 0.180, 2.46, False, "stable"),
    PrintedRow("exponential-500", "exponential to 500 ms", 2, 0.096, 536, False, "stable"),
    PrintedRow("gamma-500", "gamma to 500 ms", 2, 0.283, 3930, False, "unstable"),
    PrintedRow("constant-500", "constant 500 ms", 2, 0.500, 6366, False, "unstable"),
)
