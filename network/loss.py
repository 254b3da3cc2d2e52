"""Which packets a link loses."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray


@dataclass(frozen=True)
class Bursts:
    """The Gilbert–Elliott channel: a good and a bad state, and one Markov step a packet."""

    enter: float
    """The chance of a step from the good state to the bad."""
    leave: float
    """The chance of a step back."""
    loss: float
    """The chance of losing a packet in the bad state."""


class Losses:
    """Losses with the chance `rate`, and with that of `bursts` while the channel is bad."""

    def __init__(self, rate: float, bursts: Bursts | None, random: Generator) -> None:
        self._rate, self._bursts, self._random = rate, bursts, random
        self._bad = False
        if bursts:
            self._bad = random.random() < bursts.enter / (bursts.enter + bursts.leave)

    def draw(self, count: int) -> NDArray[np.bool_]:
        """Whether each of the next `count` packets is lost."""
        chance = np.full(count, self._rate)
        if self._bursts:
            chance[self._walk(self._bursts, count)] = self._bursts.loss
        return self._random.random(count) < chance

    def _walk(self, bursts: Bursts, count: int) -> list[bool]:
        states = []
        for step in self._random.random(count).tolist():
            states.append(self._bad)
            self._bad = step >= bursts.leave if self._bad else step < bursts.enter
        return states
