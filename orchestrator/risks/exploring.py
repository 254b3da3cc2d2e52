"""Proposes tilts at random, so that `search` meets ways to collide that it has not fitted yet.

The first round has only guesses. Later ones vary the fitted tilts: a burst of lost or late packets
is moved, cut, extended or partly passed to a link ahead, or other cars get unusual values.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from orchestrator.risks.sampler import Sampler
from orchestrator.risks.tilts import HAPPENED, MAX_TILT, MILD, STRONG, DrawnBins, Mixture, Tilts
from orchestrator.risks.variables import VariableBlock

NEARBY_PACKETS = 4
"""How many packets from a known burst a variation may put another."""


class Explorer:
    """Proposes tilts for the collisions of `vehicle` with the car ahead."""

    def __init__(self, sampler: Sampler, vehicle: int, random: Generator) -> None:
        self._vehicle, self._random, self._variables = vehicle, random, sampler.variables
        blocks = [block for block in sampler.blocks if block.vehicle <= vehicle]
        self._per_packet = [block for block in blocks if block.kind in ("burst", "loss", "delay")]
        self._per_run = [block for block in blocks if block.kind in ("replay", "start", "car")]
        self._ahead = sorted(
            {block.vehicle for block in self._per_packet if block.vehicle < vehicle}
        )
        """The receivers of the links further ahead."""

    def guesses(self, count: int) -> Mixture:
        """Laws that each have a burst of lost or late packets, or some unusual cars, or both."""
        return Mixture.even([self._guess() for _ in range(count)])

    def variations(self, known: Mixture, count: int, heaviest_runs: DrawnBins) -> Mixture:
        """Changed copies of the known laws, and a law around each run of the greatest weight."""
        changes: list[Callable[[Tilts], Tilts]] = [self._moved, self._scaled, self._trimmed]
        changes += [self._moved, self._extended, self._redrawn, lambda _: self._guess()]
        changes += [self._passed_ahead] * (7 if self._ahead else 2)
        parents = known.tilts[self._random.choice(len(known.shares), count, p=known.shares)]
        varied = [changes[n % len(changes)](it.copy()) for n, it in enumerate(parents)]
        return Mixture.even(
            [*varied, *(self._around(drawn_bins, known) for drawn_bins in heaviest_runs)]
        )

    def _guess(self) -> Tilts:
        tilts, random = np.zeros(len(self._variables), np.int16), self._random
        if self._per_packet and (random.random() < 0.85 or len(self._per_run) == 1):
            longest = max(block.size - block.braking_onset for block in self._per_packet)
            longest = max(longest, 4)
            length = round(np.exp(random.uniform(np.log(3), np.log(longest))))
            start = int(random.integers(-1, 3) + random.exponential(self._vehicle))
            if random.random() < 0.25:
                start = int(random.integers(-self._per_packet[0].braking_onset, longest))
            self._add_burst(tilts, start, length)
        for block in self._per_run:
            is_near = block.vehicle >= self._vehicle - 1
            if block.kind != "start" and random.random() < (0.7 if is_near else 0.15):
                self._tilt_at_random(tilts, block)
        return tilts

    def _add_burst(self, tilts: Tilts, start: int, length: int, own_link: float = 0.6) -> None:
        """Tilt `length` packets, from `start` after the braking begins.

        `own_link` is the chance that only the pair's own links are chosen.
        """
        random, blocks = self._random, self._per_packet
        last = max(block.vehicle for block in blocks)
        links = sorted({block.link for block in blocks if block.link})
        chosen = [link for link in links if link[1] == last]
        if random.random() > own_link:
            one = links[len(links) - 1 - min(int(random.exponential(2)), len(links) - 1)]
            chosen = [[one], [one, *chosen], links][random.integers(3)]
        kinds = sorted({block.kind for block in blocks})
        kinds = [
            kind for kind in kinds if random.random() < (0.3 if kind == "delay" else 0.8)
        ] or kinds
        strength = random.choice(3, p=[0.2, 0.35, 0.45])
        for block in blocks:
            if block.link in chosen and block.kind in kinds:
                burst = slice(
                    max(block.braking_onset + start, 0),
                    max(block.braking_onset + start + length, 0),
                )
                tilts[block.indices][burst] = self._variables.preset_tilts[
                    block.indices.start, 0, strength
                ]

    def _tilt_at_random(self, tilts: Tilts, block: VariableBlock) -> None:
        side = 0 if block.kind == "replay" else self._random.integers(2)
        tilts[block.indices] = self._variables.preset_tilts[
            block.indices, side, self._random.integers(3)
        ]

    def _span(self, tilts: Tilts) -> tuple[int, int]:
        """The first and the last packet with a sizeable tilt, counted from the braking."""
        by_block = [
            np.flatnonzero(tilts[block.indices] > MAX_TILT // 5) - block.braking_onset
            for block in self._per_packet
        ]
        packets = np.concatenate([np.empty(0, int), *by_block])
        if not len(packets):
            return 0, 1
        first, last = np.quantile(packets, [0.05, 0.95])
        return int(first), int(last) + 1

    def _moved(self, tilts: Tilts) -> Tilts:
        by = self._random.choice([-3, -2, -1, -1, 1, 1, 2, 3])
        for block in self._per_packet:
            tilts[block.indices] = np.roll(tilts[block.indices], by)
        return tilts if self._per_packet else self._scaled(tilts)

    def _scaled(self, tilts: Tilts) -> Tilts:
        factor = self._random.choice([0.7, 0.85, 1.25])
        return np.asarray(np.clip(np.rint(tilts * factor), -MAX_TILT, MAX_TILT), np.int16)

    def _trimmed(self, tilts: Tilts) -> Tilts:
        first, last = self._span(tilts)
        cut, keeps_own_link = self._random.integers(first, last + 1), self._random.random() < 0.3
        for block in self._per_packet:
            if not keeps_own_link:
                at = max(block.braking_onset + cut, 0)
                tilts[block.indices][slice(at, None) if 2 * cut > first + last else slice(at)] = 0
            elif block.vehicle != self._vehicle:
                tilts[block.indices] = 0
        return tilts if self._per_packet else self._redrawn(tilts)

    def _extended(self, tilts: Tilts) -> Tilts:
        if not self._per_packet:
            return self._scaled(tilts)
        first, last = self._span(tilts)
        start = int(self._random.integers(first - NEARBY_PACKETS, last + NEARBY_PACKETS))
        if self._random.random() < 0.5:
            tilts = self._trimmed(tilts)
        self._add_burst(
            tilts, start, int(self._random.integers(1, 2 * NEARBY_PACKETS)), own_link=0.3
        )
        return tilts

    def _passed_ahead(self, tilts: Tilts) -> Tilts:
        """Fewer lost or late packets on the pair's own link, for some on links further ahead."""
        random = self._random
        own_blocks = [block for block in self._per_packet if block.vehicle == self._vehicle]
        marked = [np.flatnonzero(tilts[it.indices] > 3 * tilts.max() // 4) for it in own_blocks]
        if not len(packets := np.concatenate([np.empty(0, int), *marked])):
            return self._extended(tilts)
        first, last = packets.min(), packets.max() + 1
        front, back = random.multinomial(random.choice([1, 1, 2, 3]), [0.4, 0.6])
        later = random.integers(3)  # a burst further ahead delays the braking that this pair meets
        for block in own_blocks:
            tilts[block.indices][first : first + front] //= 3
            tilts[block.indices][max(last - back, 0) : last] //= 3
            tilts[block.indices] = np.roll(tilts[block.indices], later)
        for distance, vehicle in enumerate(reversed(self._ahead)):
            if random.random() > (0.6 if distance == 0 else 1.2 / len(self._ahead)):
                continue
            # The braking reaches each link later than the one ahead of it.
            delay = max(first - own_blocks[0].braking_onset, 0) * (vehicle - 1) / self._vehicle
            start = round(delay + random.exponential(NEARBY_PACKETS / 2))
            length = random.integers(2, 7)
            for block in (block for block in self._per_packet if block.vehicle == vehicle):
                burst = tilts[block.indices][block.braking_onset + start :][:length]
                strength = STRONG if block.family.is_binary else MILD
                burst[:] = np.maximum(
                    burst, self._variables.preset_tilts[block.indices.start, 0, strength]
                )
        return tilts

    def _redrawn(self, tilts: Tilts) -> Tilts:
        for block in self._per_run:
            if (draw := self._random.random()) < 0.4:
                tilts[block.indices] = 0
            elif draw < 0.4 + 0.6 / len(self._per_run):
                self._tilt_at_random(tilts, block)
        return tilts

    def _around(self, drawn_bins: DrawnBins, known: Mixture) -> Tilts:
        """A law that repeats a run's losses near the known burst, and its unusual cars."""
        tilts: Tilts = known.tilts[known.shares.argmax()].copy()
        first, last = self._span(known.tilts.max(axis=0))
        for block in self._per_packet:
            if block.family.is_binary:
                near = slice(
                    max(block.braking_onset + first - NEARBY_PACKETS, 0),
                    max(block.braking_onset + last + NEARBY_PACKETS, 0),
                )
                strong = self._variables.preset_tilts[block.indices.start, 0, STRONG]
                tilts[block.indices][near] = np.where(
                    drawn_bins[block.indices][near] == HAPPENED, strong, 0
                )
        for block in self._per_run:
            [drawn_bin] = drawn_bins[block.indices]
            is_unusual = abs(block.family.scores[drawn_bin]) > 1.5
            tilt = np.argmax(block.family.log_ratios[:, drawn_bin]) - MAX_TILT
            tilts[block.indices] = 3 * tilt // 4 if is_unusual else 0
        return tilts
