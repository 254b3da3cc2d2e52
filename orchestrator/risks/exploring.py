"""Tilts that look for ways to collide which the fitted ones do not draw yet."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from orchestrator.risks.chances import Chances
from orchestrator.risks.links import Row
from orchestrator.risks.tilts import STEPS, Codes, Mixture, Tilts

MILD, STRONG, EXTREME = range(3)
NEARBY = 4
"""In packets."""


class Explorer:
    """For the pair that ends in `vehicle`."""

    def __init__(self, chances: Chances, vehicle: int, random: Generator) -> None:
        self._vehicle, self._random, self._variables = vehicle, random, chances.variables
        rows = [row for row in chances.rows if row.vehicle <= vehicle]
        self._series = [row for row in rows if row.kind in ("burst", "loss", "delay")]
        self._singles = [row for row in rows if row.kind in ("replay", "start", "car")]
        self._ahead = sorted({row.vehicle for row in self._series if row.vehicle < vehicle})
        """The receivers of the links further ahead."""

    def guesses(self, count: int) -> Mixture:
        """Each has a stretch of bad packets, or some unusual cars, or both."""
        return Mixture.even([self._guess() for _ in range(count)])

    def variations(self, known: Mixture, count: int, heaviest: Codes) -> Mixture:
        """Of the known tilts. `heaviest` are the runs that those had drawn most too seldom."""
        changes: list[Callable[[Tilts], Tilts]] = [self._moved, self._scaled, self._trimmed]
        changes += [self._moved, self._extended, self._redrawn, lambda _: self._guess()]
        changes += [self._traded] * (7 if self._ahead else 2)
        parents = known.tilts[self._random.choice(len(known.shares), count, p=known.shares)]
        found = [changes[n % len(changes)](it.copy()) for n, it in enumerate(parents)]
        return Mixture.even([*found, *(self._around(codes, known) for codes in heaviest)])

    def _guess(self) -> Tilts:
        tilts, random = np.zeros(len(self._variables), np.int16), self._random
        if self._series and (random.random() < 0.85 or len(self._singles) == 1):
            longest = max(row.places.stop - row.places.start - row.onset for row in self._series)
            longest = max(longest, 4)
            length = round(np.exp(random.uniform(np.log(3), np.log(longest))))
            start = int(random.integers(-1, 3) + random.exponential(self._vehicle))
            if random.random() < 0.25:
                start = int(random.integers(-self._series[0].onset, longest))
            self._add_stretch(tilts, start, length)
        for row in self._singles:
            is_near = row.vehicle >= self._vehicle - 1
            if row.kind != "start" and random.random() < (0.7 if is_near else 0.15):
                self._set(tilts, row)
        return tilts

    def _add_stretch(self, tilts: Tilts, start: int, length: int, own_link: float = 0.6) -> None:
        """From `start` packets after the onset: mostly on the pair's own link, or on several."""
        random, rows = self._random, self._series
        last = max(row.vehicle for row in rows)
        links = sorted({row.link for row in rows if row.link})
        chosen = [link for link in links if link[1] == last]
        if random.random() > own_link:
            one = links[len(links) - 1 - min(int(random.exponential(2)), len(links) - 1)]
            chosen = [[one], [one, *chosen], links][random.integers(3)]
        kinds = sorted({row.kind for row in rows})
        kinds = [
            kind for kind in kinds if random.random() < (0.3 if kind == "delay" else 0.8)
        ] or kinds
        strength = random.choice(3, p=[0.2, 0.35, 0.45])
        for row in rows:
            if row.link in chosen and row.kind in kinds:
                stretch = slice(max(row.onset + start, 0), max(row.onset + start + length, 0))
                tilts[row.places][stretch] = self._variables.presets[row.places.start, 0, strength]

    def _set(self, tilts: Tilts, row: Row) -> None:
        side = 0 if row.kind == "replay" else self._random.integers(2)
        tilts[row.places] = self._variables.presets[row.places, side, self._random.integers(3)]

    def _span(self, tilts: Tilts) -> tuple[int, int]:
        """The first and the last packet with a marked tilt, counted from the onset."""
        found = [np.flatnonzero(tilts[row.places] > STEPS // 5) - row.onset for row in self._series]
        packets = np.concatenate([np.empty(0, int), *found])
        if not len(packets):
            return 0, 1
        first, last = np.quantile(packets, [0.05, 0.95])
        return int(first), int(last) + 1

    def _moved(self, tilts: Tilts) -> Tilts:
        by = self._random.choice([-3, -2, -1, -1, 1, 1, 2, 3])
        for row in self._series:
            tilts[row.places] = np.roll(tilts[row.places], by)
        return tilts if self._series else self._scaled(tilts)

    def _scaled(self, tilts: Tilts) -> Tilts:
        factor = self._random.choice([0.7, 0.85, 1.25])
        return np.asarray(np.clip(np.rint(tilts * factor), -STEPS, STEPS), np.int16)

    def _trimmed(self, tilts: Tilts) -> Tilts:
        first, last = self._span(tilts)
        cut, spares_own = self._random.integers(first, last + 1), self._random.random() < 0.3
        for row in self._series:
            if spares_own:
                tilts[row.places] *= row.vehicle == self._vehicle
            else:
                at = max(row.onset + cut, 0)
                tilts[row.places][slice(at, None) if 2 * cut > first + last else slice(at)] = 0
        return tilts if self._series else self._redrawn(tilts)

    def _extended(self, tilts: Tilts) -> Tilts:
        if not self._series:
            return self._scaled(tilts)
        first, last = self._span(tilts)
        start = int(self._random.integers(first - NEARBY, last + NEARBY))
        if self._random.random() < 0.5:
            tilts = self._trimmed(tilts)
        self._add_stretch(tilts, start, int(self._random.integers(1, 2 * NEARBY)), own_link=0.3)
        return tilts

    def _traded(self, tilts: Tilts) -> Tilts:
        """Fewer bad packets on the pair's own link, for some on links further ahead."""
        random, own = self._random, [row for row in self._series if row.vehicle == self._vehicle]
        marked = [np.flatnonzero(tilts[it.places] > 3 * tilts.max() // 4) for it in own]
        if not len(packets := np.concatenate([np.empty(0, int), *marked])):
            return self._extended(tilts)
        first, last = packets.min(), packets.max() + 1
        front, back = random.multinomial(random.choice([1, 1, 2, 3]), [0.4, 0.6])
        for row in own:
            tilts[row.places][first : first + front] //= 3
            tilts[row.places][max(last - back, 0) : last] //= 3
        for place, vehicle in enumerate(reversed(self._ahead)):
            if random.random() > (0.6 if place == 0 else 1.2 / len(self._ahead)):
                continue
            # The braking reaches each link later than the one ahead of it.
            delay = max(first - own[0].onset, 0) * (vehicle - 1) / self._vehicle
            start, length = round(delay + random.uniform(0, NEARBY)), random.integers(2, 7)
            for row in (row for row in self._series if row.vehicle == vehicle):
                stretch = tilts[row.places][row.onset + start :][:length]
                strength = MILD if length > 3 or not row.family.is_flag else STRONG
                stretch[:] = np.maximum(
                    stretch, self._variables.presets[row.places.start, 0, strength]
                )
        return tilts

    def _redrawn(self, tilts: Tilts) -> Tilts:
        for row in self._singles:
            if (luck := self._random.random()) < 0.4:
                tilts[row.places] = 0
            elif luck < 0.4 + 0.6 / len(self._singles):
                self._set(tilts, row)
        return tilts

    def _around(self, codes: Codes, known: Mixture) -> Tilts:
        """Repeats a run's losses near the known ones, and its unusual cars."""
        tilts: Tilts = known.tilts[known.shares.argmax()].copy()
        first, last = self._span(known.tilts.max(axis=0))
        for row in self._series:
            if row.family.is_flag:
                near = slice(max(row.onset + first - NEARBY, 0), max(row.onset + last + NEARBY, 0))
                strong = self._variables.presets[row.places.start, 0, STRONG]
                tilts[row.places][near] = np.where(codes[row.places][near] == 2, strong, 0)
        for row in self._singles:
            [code] = codes[row.places]
            is_unusual = abs(row.family.scores[code]) > 1.5
            step = np.argmax(row.family.log_ratios[:, code]) - STEPS
            tilts[row.places] = is_unusual * (3 * step // 4)
        return tilts
