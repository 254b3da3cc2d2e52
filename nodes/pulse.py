"""A process's sign of life, kept where its supervisor can read it even after a crash."""

import numpy as np

from network.units import SECOND, Record

PULSE = np.dtype(
    [
        ("beats", "i8"),
        ("windows", "i8"),
        ("in_user_code", "i8"),
        ("vehicle", "i8"),
        ("time", "i8"),  # of the latest call of user code
        ("task", "S64"),  # which run of a study
        ("last_words", "S4000"),
    ]
)

own: Record = np.zeros(1, PULSE)[0]
"""A supervisor replaces this, in each of its children, with a record in shared memory."""


def beat() -> None:
    own["beats"] += 1


def name_trigger(vehicle: int, time: int) -> str:
    return f"the trigger of vehicle {vehicle}, at t = {time / SECOND:.12g} s,"
