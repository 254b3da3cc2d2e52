"""Compiled code does what Python does with the same function, alone and in each lane."""

from math import ceil, inf, isfinite, sqrt
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from network.records import Struct
from network.units import Floats
from nodes.jit import compiled, inlined
from nodes.lanes import (
    LANES,
    across_lanes,
    all_lanes,
    any_lane,
    by_lane,
    for_runs,
    is_active,
    least_of_lanes,
    one_lane,
    scratch_like,
)
from nodes.machine import llvm
from nodes.machine.compiler import compile_entry

TABLE = np.array([3.0, -1.0, 0.5, 8.0])
SQUARE = np.arange(16.0).reshape(4, 4)


class Numbers(Struct):
    x: float
    y: float
    n: int
    number: float
    whole: int
    holds: bool
    row: Annotated[Floats, 4]
    other_row: Annotated[Floats, 4]


class Pair(NamedTuple):
    first: float
    second: float


def arithmetic(own, rows):
    x, y, n = own.x, own.y, own.n
    own.number = (x * y + sqrt(abs(y))) / max(-x, 0.5, y) - min(x, n) * x**2 + n / 7
    own.whole = n // 7 + n % 5 + round(5 * x) + int(y) + ceil(x) - min(n, 5) + abs(n) + (n >> 2)
    own.holds = (-0.5 < x <= y and n in (1, 2, -3)) or not isfinite(inf if n else y)


def branches(own, rows):
    total, pair = 0, Pair(own.x, 1)
    if own.x > 0:
        if own.n > 0 and own.y < 0:
            total, own.whole = own.y, 5
        elif own.n:
            pair = Pair(2, own.n)
    else:
        own.holds, total = True, TABLE[own.n % 4]
    own.number = total + pair.first * pair.second + (own.n or own.y)


@inlined
def steps_to_one(n, limit=30):
    steps = 0
    while n > 1 and steps < limit:
        n, steps = n // 2 if n % 2 == 0 else 3 * n + 1, steps + 1
    return steps


def loops(own, rows):
    own.whole, total = steps_to_one(own.n) + steps_to_one(abs(own.n), limit=3), 0
    for k in range(own.n % 6):
        for j in range(20, 0, -3):
            if j == 8:
                continue
            total += own.x * k / j  # an int that becomes a float, and then differs between lanes
    for k in range(50):
        if k * k > len(rows):
            break
        total -= k
    own.number = total


def memory(own, rows):
    room = scratch_like(own.row, 4)
    for k in range(4):
        room[k] = rows[(own.n + k) % len(rows)].x
    if own.y > 0:
        own.row[-1], own.row[0] = room[own.n % 4], rows[1:][own.n % 3].y
    own.whole = len(rows[: own.n % 40]) + len(rows[2:-1])
    if own.x > 1:
        rows[0].number += 1


def copies(own, rows):
    if own.x > rows[0].x:
        rows[0] = own


def slices(own, rows):
    own.whole = len(rows[7:3]) + len(rows[-40:]) + len(rows[:-40]) + len(rows[own.n % 30 : 9])


def tables(own, rows):
    own.number = SQUARE[0][own.n % 4] - SQUARE[1][own.n % 4] * SQUARE[2][own.n % 4]


def either_field(own, rows):
    row = own.row if len(rows) > 3 else own.other_row
    own.row[0] = 1.0
    row[0] = own.x
    own.number = own.row[0]


def set_in_both_branches(own, rows):
    for k in range(len(rows)):
        if own.x > 0:
            step = own.y if k else 1.0
        elif own.y > 0:
            step = 2.0
        else:
            step = own.x
        own.number += step


def large_integers(own, rows):
    own.whole = round(own.n + 2**60) - ceil(int(own.n) + 2**59)
    own.number = 7 // (len(rows) - 25) if own.x > 99 else 1.0


def over_all(work):
    work = inlined(work)

    def each(rows):
        for n in range(len(rows)):
            work(rows[n], rows)

    return each


WORK = [arithmetic, branches, loops, memory, copies, slices, tables]
WORK += [either_field, set_in_both_branches, large_integers]


def random_runs():
    random, runs = np.random.default_rng(0), Numbers.array(LANES * 25).reshape(LANES, 25)
    runs["x"], runs["y"] = random.normal(size=(2, *runs.shape)).round(1)
    sizes = 10 ** random.uniform(-1, random.choice([1, 12], runs.shape))
    runs["n"] = sizes * random.choice([-1, 1], runs.shape)
    return runs


def in_lanes(runs):
    memory = for_runs(runs[0], LANES)
    np.asarray(memory).view(np.int64).reshape(-1, LANES)[:] = runs.view(np.int64).T
    return memory


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("nodes.machine.cache._folders", lambda: iter([tmp_path]))
    monkeypatch.setattr("nodes.machine.entries._from_numba", lambda *_: pytest.fail("stock Numba"))


@pytest.mark.parametrize("work", WORK)
def test_python_one_run_and_lanes_agree(work):
    expected, alone, together = random_runs(), random_runs(), in_lanes(random_runs())
    in_python = over_all(work)
    as_machine_code = compiled(in_python)
    for run in range(LANES):
        in_python(expected[run])
        as_machine_code(alone[run])
    as_machine_code(together)
    assert expected.tobytes() != random_runs().tobytes()
    for name in Numbers.dtype.names:
        assert alone[name].tobytes() == expected[name].tobytes(), name
        assert by_lane(together)[name].tobytes() == expected[name].tobytes(), name


def test_what_looks_across_lanes_heeds_the_branch_that_it_is_in():
    @compiled
    def look(rows, out):
        own = rows[0]
        if own.x > 0:
            out[0], out[1] = any_lane(own.x < 0), all_lanes(own.x > 0)
            out[2] = least_of_lanes(own.n)
            for lane in range(LANES):
                out[3] += one_lane(own, lane).n if is_active(lane) else 0

    runs, out = random_runs(), np.zeros(4, np.int64)
    look(in_lanes(runs), out)
    taken = runs["n"][:, 0][runs["x"][:, 0] > 0]
    assert 0 < len(taken) < LANES
    assert out.tolist() == [0, 1, taken.min(), taken.sum()]


def test_one_runs_array_across_the_lanes():
    @compiled
    def square(numbers):
        rows = across_lanes(numbers[1:])
        for n in range(len(rows)):
            rows[n] *= rows[n]

    numbers = np.arange(2.0, 2 * LANES + 3)
    square(numbers)
    assert numbers.tolist() == [2, *(n * n for n in range(3, 2 * LANES + 3))]


def test_a_later_call_may_have_other_types():
    @compiled
    def add(numbers, number):
        numbers[0] += number

    floats, integers = np.zeros(1), np.zeros(1, np.int64)
    for number in (True, 0.25, 5):
        add(floats, number)
    add(integers, 2**60 + 1)
    with pytest.raises(TypeError, match="cannot take"):
        add(integers, 2**70)
    assert (floats[0], integers[0]) == (6.25, 2**60 + 1)


def leaves_early(rows, out):
    if rows[0].x > 0:
        return


def stores_for_all(rows, out):
    out[0] = rows[0].x


def scatters(rows, out):
    rows[rows[0].n].x = 1


def allocates(rows, out):
    out[0] = np.zeros(3)[0]


def has_a_list(rows, out):
    out[0] = [rows][0]


def reads_an_earlier_pass(rows, out):
    for k in range(len(rows)):
        if k == 0:
            first = out[0]
        out[0] = first + 1


def reads_after_the_loop(rows, out):
    for k in range(len(rows)):
        if out[0] > k:
            break
    out[0] = k


def may_be_none(rows, out):
    found = None if out[0] else 1.0
    out[0] = found is None


def compares_tuples(rows, out):
    out[0] = (out[0], 1) == (0.0, 1)


def fills_an_array(rows, out):
    out[:] = 1.0


@inlined
def count_down(own):
    own.n -= 1
    return own.n


def writes_in_its_test(rows, out):
    while count_down(rows[0]) > 0:
        rows[0].x += 1


def would_call_twice(rows, out):
    rows[count_down(one_lane(rows[0], 0))].x += 1


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (leaves_early, "only some lanes"),
        (reads_an_earlier_pass, "first set in a loop"),
        (reads_after_the_loop, "first set in a loop"),
        (may_be_none, "differs in kind"),
        (compares_tuples, "operators take numbers"),
        (fills_an_array, "element by element"),
        (writes_in_its_test, "cannot write"),
        (would_call_twice, "cannot have"),
        (stores_for_all, "differs between lanes"),
        (scatters, "can only be read"),
        (allocates, "cannot call"),
        (has_a_list, "cannot have"),
    ],
)
def test_what_cannot_be_translated_is_refused_with_its_line(function, words):
    with pytest.raises((TypeError, SyntaxError), match=words) as raised:
        compile_entry(function, (in_lanes(random_runs()), np.zeros(1)), llvm.machine())
    assert "test_translation, line" in raised.value.__notes__[0]
