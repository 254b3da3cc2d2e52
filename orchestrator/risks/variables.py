"""The random variables of a run in `risk`: how they are numbered, and drawn for a batch of runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from network.units import Floats
from orchestrator.risks.tilts import DID_NOT_HAPPEN, MAX_TILT, DrawnBins, TiltFamily, Tilts

Edge = tuple[int, int]
"""A link's sender and receiver."""
Flags = NDArray[np.bool_]
Kind = Literal["burst", "loss", "delay", "replay", "start", "car"]


class VariableBlock(NamedTuple):
    """Variables of one family, such as the delays of one link's packets."""

    kind: Kind
    family: TiltFamily
    indices: slice
    """Among all variables of a run."""
    vehicle: int
    """The foremost vehicle that they can move."""
    link: Edge | None = None
    braking_onset: int = 0
    """The index, within the block, at which the leader starts to brake."""
    other_state_indices: slice | None = None
    """A packet's loss has two variables, one used after an arrival and one after a loss, so that a
    tilt can make a burst go on. These are the indices of the other block."""

    @property
    def size(self) -> int:
        """The number of variables."""
        return int(self.indices.stop - self.indices.start)


@dataclass
class VariableLayout:
    """Numbers the variables of a run, block after block."""

    blocks: list[VariableBlock] = field(default_factory=list)
    count: int = 0

    def allocate(self, count: int) -> slice:
        """The next `count` free indices."""
        self.count += count
        return slice(self.count - count, self.count)


class BatchDraw(NamedTuple):
    """A batch of runs that is being drawn. Its arrays are by variable and run."""

    tilts: Tilts
    drawn_bins: DrawnBins
    stream: Callable[[int], Generator]
    """Gives the random stream for a purpose, which is any number."""

    def quantiles(self, block: VariableBlock, length: int, purpose: int) -> Floats:
        """Quantiles for the block's variables, and untilted ones after them up to `length`."""
        drawn = self.stream(purpose).random((length, self.drawn_bins.shape[1]))
        count = block.size
        drawn[:count], self.drawn_bins[block.indices] = block.family.quantiles(
            self.tilts[block.indices], drawn[:count]
        )
        return drawn

    def events(
        self,
        blocks: list[VariableBlock],
        length: int,
        purpose: int,
        state: Flags,
        is_chain: bool = True,
    ) -> Flags:
        """Draw events with the chances of `blocks[0]` in a state of False, else of `blocks[1]`.

        In a chain the state is the event before, and at first `state`. Otherwise it is given.
        """
        uniform = self.stream(purpose).random((length, self.drawn_bins.shape[1]))
        count, outcomes = blocks[0].size, []
        for block in blocks:
            chances = block.family.bin_chances[:, 1]
            outcomes.append(outcome := uniform < chances[MAX_TILT])
            outcome[:count] = (
                uniform[:count] < np.roll(chances, -MAX_TILT)[self.tilts[block.indices]]
            )
        if is_chain:
            states = np.empty((length + 1, len(state)), bool)
            states[0] = state
            for k in range(length):
                states[k + 1] = np.where(states[k], outcomes[1][k], outcomes[0][k])
            state = states[:-1]
        events = np.where(state, outcomes[1], outcomes[0])
        for block, is_used in zip(blocks, (~state[:count], state[:count]), strict=True):
            self.drawn_bins[block.indices] = (events[:count] + np.uint8(DID_NOT_HAPPEN)) * is_used
        return np.asarray(events)
