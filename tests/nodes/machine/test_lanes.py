"""One function gives in each lane the bits that it gives on that lane's numbers alone."""

from math import sqrt

import numpy as np

from network.records import Struct
from nodes.jit import compiled, fma, inlined
from nodes.lanes import (
    LANES,
    all_lanes,
    any_lane,
    copy_where,
    in_lanes,
    one_lane,
    out_of_lanes,
    room_in_lanes,
    where,
)


class Numbers(Struct):
    x: float
    y: float
    n: int
    real: float
    whole: int
    holds: bool
    looked_up: float


@inlined
def work_on(own):
    x, y, n = own.x, own.y, own.n
    own.real = fma(x, y, sqrt(abs(y))) / max(-x, 0.5, y) - min(x, n) * where(x < y, 2, n)
    own.whole = n // 7 + round(3 * x) + (x >= y) - min(n, 5)
    own.holds = ((x != y) & (n > 2)) | (n == 0)


def test_arithmetic_and_lookups(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @compiled
    def both_ways(plain, memory):
        rows = in_lanes(memory)
        for n in range(len(plain)):
            own = one_lane(rows, n % LANES)[n // LANES]
            own.x, own.y, own.n = plain[n].x, plain[n].y, plain[n].n
            work_on(plain[n])
        for row in range(len(rows) - 1):
            work_on(rows[row])
            rows[row].looked_up = rows[rows[row].n - rows[row].n // 3 * 3].x
        copy_where(rows[0].x > 0, rows[0], rows[len(rows) - 1])
        signs = rows[0].x > 0
        return any_lane(signs) + 2 * all_lanes(signs) + 4 * all_lanes(rows[0].n >= 0)

    random, plain = np.random.default_rng(0), Numbers.array(20 * LANES)
    plain["x"], plain["y"] = random.normal(size=(2, len(plain))).round(1)
    plain["n"] = 10 ** random.uniform(-1, 15, len(plain))
    memory = room_in_lanes(Numbers.dtype, 21)
    assert both_ways(plain, memory) == 1 + 4

    found, expected = out_of_lanes(memory).T, plain.reshape(20, LANES)
    for name in ("real", "whole", "holds"):
        assert found[name][:20].tobytes() == expected[name].tobytes()
    looked_up = np.take_along_axis(expected["x"], expected["n"] % 3, axis=0)
    np.testing.assert_array_equal(found["looked_up"][:20], looked_up)
    np.testing.assert_array_equal(found["x"][20], np.maximum(expected["x"][0], 0))
