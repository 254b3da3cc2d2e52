"""A process's sign of life, kept where its supervisor can read it even after a crash."""

import numpy as np

from network.units import Record

PULSE = np.dtype(
    [
        ("beats", "i8"),
        ("work", "i8"),  # goes up with each window finished and each call of user code
        ("in_user_code", "i8"),
        ("vehicle", "i8"),
        ("time", "i8"),
        ("last_words", "S4000"),
    ]
)

own: Record = np.zeros(1, PULSE)[0]
"""A supervisor replaces this, in each of its children, with a record in shared memory."""


def beat() -> None:
    own["beats"] += 1
