"""How motion is stored: as pieces, each a power series in the seconds since its start.

A piece holds until the next one starts. Its series depend on nothing after its start, so a
window may end anywhere without changing a bit of the result.
"""

import numpy as np

TERMS = 10
REACH = 0.5
"""A piece lasts at most this many of the fastest time constant: 0.5¹⁰/10! is 3e-10."""

SERIES = (np.dtype("<f8"), (TERMS,))

SHARP = 5
"""A follower starts a new piece wherever a derivative of the speed ahead, up to this one, jumps.

A jump moves three derivatives up with each car, so it is followed one or two cars down the string.
"""
SMOOTH = 99

VIEW = np.dtype([("start", "<i8"), ("order", "<i8"), ("v", SERIES), ("u", SERIES)])
"""What the car behind senses of a piece. `order` is the lowest derivative of v that jumps."""

PIECE = np.dtype(
    [
        ("start", "i8"),
        ("order", "i8"),
        ("expires", "i8"),  # when the series run out, unless an input ends them sooner
        ("stale_at", "i8"),  # when û is dropped for its age
        ("regime", "i8"),
        ("x", "f8"),  # the distance gained on a car that cruises, at the start
        *[(name, SERIES) for name in ("v", "u", "chi", "e", "a", "u_hat")],
    ]
)

BEFORE_START = -1
"""The start of the all-zero piece with which every run begins."""
