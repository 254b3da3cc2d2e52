"""Thins a run's signal log for its report, block by block, so the log is never all in memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from network.units import Floats, Integers
from orchestrator.reports.charts.spec import points_per_line
from orchestrator.scenario.model import Scenario

Block = Mapping[str, Floats]
"""A part of the log: "time" by instant, and each signal by instant and vehicle."""

REPLAY_VALUES = 100_000
"""The number of positions, over all vehicles, in the report's animated replay."""
_NOT_DRAWN = "time", "position", "u", "u_hat", "gap"


class ThinnedLog:
    """Each signal's lowest and highest point in each bin of time, and the frames of a replay."""

    def __init__(self, scenario: Scenario, blocks: Iterable[Block]) -> None:
        vehicles = scenario.platoon.followers + 1
        instants = int((scenario.duration or 0) / scenario.log.interval) + 1
        self._bin_size = -(-2 * instants // points_per_line(vehicles))
        self._frame_step = -(-instants // max(200, REPLAY_VALUES // vehicles))
        self._points: defaultdict[str, list[Floats]] = defaultdict(list)
        self._frames: list[Floats] = []
        self._least_gaps = np.full(vehicles - 1, np.inf)
        self._closest_frames = np.zeros((vehicles - 1, vehicles + 2))
        self._instants_read = 0
        self.end = 0.0
        """The last logged instant."""
        block: Block = {}
        for block in _in_multiples(blocks, self._bin_size):
            self._add(block)
        if block:
            self._keep_instants(block, np.array([len(block["time"]) - 1]))

    @property
    def signals(self) -> list[str]:
        """The names of the signals that can be drawn."""
        return list(self._points)

    def lines(self, signal: str) -> Iterator[tuple[int, Floats, Floats]]:
        """Each vehicle that has this signal, with its instants and values."""
        times, values = np.concatenate(self._points[signal], axis=1)
        for vehicle in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
            time, kept = np.unique(times[:, vehicle], return_index=True)
            yield vehicle, time, values[kept, vehicle]

    def frames(self) -> tuple[Floats, Floats, Floats]:
        """The replay's times, the leader's speed at each, and every car's position.

        The times are evenly spaced, and include each car's closest approach, so that no collision
        falls between two frames.
        """
        rows = np.vstack([*self._frames, self._closest_frames[np.isfinite(self._least_gaps)]])
        rows = rows[np.unique(rows[:, 0].astype(np.float32), return_index=True)[1]]
        return rows[:, 0], rows[:, 1], rows[:, 2:]

    def _add(self, block: Block) -> None:
        time = block["time"]
        if not self._instants_read:
            self._keep_instants(block, np.array([0]))
        for name in (name for name in block if name not in _NOT_DRAWN):
            values = np.pad(block[name], ((0, -len(time) % self._bin_size), (0, 0)), mode="edge")
            bins = values.reshape(-1, self._bin_size, values.shape[1])
            starts = np.arange(len(bins))[:, None] * self._bin_size
            rows = np.vstack([starts + bins.argmin(1), starts + bins.argmax(1)])
            self._points[name].append(np.array([time[rows], np.take_along_axis(values, rows, 0)]))
        even = np.arange(-self._instants_read % self._frame_step, len(time), self._frame_step)
        self._frames.append(_frames(block, even))
        gaps = block["gap"][:, 1:]
        closer = gaps.min(axis=0) < self._least_gaps
        self._least_gaps[closer] = gaps.min(axis=0)[closer]
        self._closest_frames[closer] = _frames(block, gaps.argmin(axis=0)[closer])
        self._instants_read, self.end = self._instants_read + len(time), float(time[-1])

    def _keep_instants(self, block: Block, rows: Integers) -> None:
        self._frames.append(_frames(block, rows))
        for name in (name for name in block if name not in _NOT_DRAWN):
            both = np.broadcast_arrays(block["time"][rows, None], block[name][rows])
            self._points[name].append(np.array(both))


def _frames(block: Block, rows: Integers) -> Floats:
    return np.column_stack([block["time"][rows], block["speed"][rows, 0], block["position"][rows]])


def _in_multiples(blocks: Iterable[Block], length: int) -> Iterator[Block]:
    """Regroup the blocks, so that the length of each but the last is a multiple of `length`."""
    waiting: list[Block] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += len(block["time"])
        if whole := count // length * length:
            joined = _joined(waiting)
            yield {name: values[:whole] for name, values in joined.items()}
            waiting, count = [{name: v[whole:] for name, v in joined.items()}], count - whole
    if count:
        yield _joined(waiting)


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
