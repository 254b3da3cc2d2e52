"""The registry of relations, and the comparisons that they share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

INCIDENTAL = {"pid", "emulator_pid", "engine", "notes", "warnings", "inputs"}
"""Keys of a summary that tell how a run was asked for, and not what came of it."""


class Relation(NamedTuple):
    check: Callable
    share: float
    share_with_code: float


RELATIONS = {}


def relation(share=1.0, with_code=None):
    """Register a check of a `Trial`, for a seeded share of the cases.

    Cases with user code, whose runs cost far more, have the share `with_code`. The check calls
    `require` for what it assumes and `expect` for what must hold. It does not apply where the
    product refuses a scenario that it derives, or where that diverges.
    """

    def register(check):
        own = (share if share == 1 else share / 3) if with_code is None else with_code
        RELATIONS[check.__name__] = Relation(check, share, own)
        return check

    return register


class Broken(Exception):
    """A relation does not hold. Findings with the same `what` are taken for one fault."""

    def __init__(self, what, detail=""):
        super().__init__(what, detail)
        self.what, self.detail = what, detail


def expect(condition, what, detail=""):
    if not condition:
        raise Broken(what, detail)


def close(one, other, tolerance=1e-9):
    """Whether two figures agree, or are both undefined."""
    if one is None or other is None:
        return one is other
    return math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance)


def differences(one, other, ignored=(), path=""):
    """Where two pieces of JSON differ by more than rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        for key in sorted((one.keys() | other.keys()) - {*ignored}):
            yield from differences(one.get(key), other.get(key), ignored, f"{path}.{key}")
    elif isinstance(one, list | tuple) and type(other) is type(one) and len(one) == len(other):
        for number, pair in enumerate(zip(one, other, strict=True)):
            yield from differences(*pair, ignored, f"{path}[{number}]")
    elif one != other and not (type(one) is type(other) is float and close(one, other)):
        yield f"{path[1:]}: {one!r:.200} against {other!r:.200}"


def expect_same_summary(one, other, change="", ignored=()):
    found = list(differences(one.summary, other.summary, {*INCIDENTAL, *ignored}))
    expect(not found, "the results differ", "; ".join(filter(None, [change, *found[:3]])))


def expect_same_motion(one, other, change="", part=np.s_[:, :], tolerance=1e-9):
    """`part` is of the instants and the vehicles."""
    for name in ("speed", "gap", "u"):
        first, second = one.signals[name][part], other.signals[name][part]
        expect(first.shape == second.shape, "the logs differ in size", change)
        same = np.isclose(first, second, rtol=tolerance, atol=tolerance, equal_nan=True)
        worst = np.abs(first - second)[~same].max(initial=0)
        expect(same.all(), "the motion differs", f"{change}: {name} by up to {worst:.3g}")


def collisions(run):
    """The time at which each vehicle hit the car ahead, during the log or after it."""
    found = [*run.summary["collisions"], *run.summary["rest"]["collisions"]]
    return {collision["pair"][1]: collision["time"] for collision in found}
