"""The frequency response of consecutive cars that keep a constant spacing, as under PATH.

Each hears the car ahead and the head, which is the car that leads the group. A received command u
is held and then sampled again by the next packet, so the cars must be solved together. With a
packet every T seconds and N commands to a packet, a sine of frequency ω at the head gives each car
N harmonics ω + 2πk/T. Delays and losses are independent of the signals, so the mean over them obeys
the same equations. See docs/theory/laws.md, "A constant spacing".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from math import inf, pi
from typing import NamedTuple

import numpy as np

from network.units import Floats
from orchestrator.growth import spacing_gains
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.lateness import probabilities_by_step
from orchestrator.theory.pair import Complexes, NotApplicableError
from orchestrator.theory.response import MIN_TOP_FREQUENCY, Response, frequency_grid
from orchestrator.theory.sampled import Plant, SampledCar

_MAX_VALUES = 3e6
"""A limit on the number of frequencies times the number of harmonics."""
_ERROR_FLOOR = 1e-11
"""A spacing error below this fraction of the head's motion is rounding error."""


class GroupMember(NamedTuple):
    """A car with its links from the car ahead and from the head. An ideal link is None."""

    car: SampledCar
    from_ahead: RadioChannel | None
    from_head: RadioChannel | None


class _Motion(NamedTuple):
    """A car's position and speed by frequency and harmonic, and what its packets carry."""

    at: Callable[[float], tuple[Complexes, Complexes]]
    """The position and speed so many seconds before each command."""
    u: Complexes
    speed: Complexes


@dataclass(frozen=True)
class SpacingGroup(Response):
    """The response in spacing error of `members`, in driving order behind `head`.

    All members share one control period, and all senders send every `period` seconds.
    """

    head: Plant
    members: tuple[GroupMember, ...]
    period: float
    reference_cars: int
    """The number of cars at its front whose errors only serve for comparison."""

    @cached_property
    def _cars(self) -> list[SampledCar]:
        return list(dict.fromkeys(member.car for member in self.members))

    @property
    def _step(self) -> float:
        return self._cars[0].plant.period

    @cached_property
    def _probabilities(self) -> dict[RadioChannel, Floats]:
        links = {link for member in self.members for link in member[1:] if link}
        return {link: probabilities_by_step(link, self.period, self._step) for link in links}

    @property
    def is_random(self) -> bool:
        """Whether the age of a packet varies by chance, so that runs scatter about the mean."""
        return any(
            probabilities.max() < 1 - 1e-12 for probabilities in self._probabilities.values()
        )

    @property
    def sampling_period(self) -> float:
        return self.period

    @property
    def is_stable(self) -> bool:
        return all(car.is_stable for car in self._cars)

    @cached_property
    def frequencies(self) -> Floats:
        top, loops = pi / self.period, np.concatenate([car.frequencies for car in self._cars])
        late = max(
            np.searchsorted(np.cumsum(probabilities), 0.999)
            for probabilities in self._probabilities.values()
        )
        delay = late * self._step + self.period + self.head.dead_time
        delay += max(car.delay for car in self._cars)
        lowest = min(loops.min(), 0.01 / delay)
        aliased = np.abs((loops[loops < 2 * top] + top) % (2 * top) - top)
        grid = np.union1d(frequency_grid(lowest, top, delay, top), aliased[aliased > lowest])
        if len(grid) * self.period / self._step > _MAX_VALUES:
            raise NotApplicableError("control.period is too short beside the time between packets")
        return grid

    def _amplitudes(self, omega: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each car's spacing error and acceleration, where the head's position is a unit sine."""
        step, count = self._step, round(self.period / self._step)
        omega_k = omega[:, None] + 2 * pi * np.fft.fftfreq(count, step)
        sine, s = np.arange(count) == 0, 1j * omega[:, None]

        @cache
        def held_harmonics(link: RadioChannel | None) -> Complexes:
            """The harmonics of the mean value that a receiver holds, for packets exp(jωkT)."""
            if link is None:
                return np.asarray(sine, complex)
            probabilities = self._probabilities[link]
            by_step = np.exp(-s * (self.period * np.arange(len(probabilities)))) @ probabilities
            late = np.fft.fft(by_step * np.exp(-s * (step * np.arange(count))))
            return np.asarray(
                late * np.expm1(-s * self.period) / np.expm1(-1j * omega_k * step) / count
            )

        sampled_motion = cache(lambda plant, earlier: plant.sampled_motion(omega_k, earlier))
        loop = cache(lambda car: car.return_difference(omega_k))

        @cache
        def to_acceleration(plant: Plant) -> Complexes:
            hold = np.sinc(omega_k * step / (2 * pi))
            return np.asarray(omega_k**2 * hold / plant.command_per_position(omega_k))

        def of_head(earlier: float) -> tuple[Complexes, Complexes]:
            return sine * np.exp(-s * earlier), sine * s * np.exp(-s * earlier)

        def driven(plant: Plant, commands: Complexes) -> _Motion:
            def at(earlier: float) -> tuple[Complexes, Complexes]:
                position, speed = sampled_motion(plant, earlier)
                return commands * position, commands * speed

            u = (commands * np.exp(-1j * omega_k * step)).sum(axis=1, keepdims=True)
            return _Motion(at, u, at(0.0)[1].sum(axis=1, keepdims=True))

        ahead = head = _Motion(of_head, self.head.sent_per_position(omega)[:, None], s)
        for car, from_ahead, from_head in self.members:
            slopes = car.slopes
            forcing = car.feedback(*ahead.at(car.sensor_delay))
            term_ahead = slopes.ahead_u * ahead.u + slopes.ahead_speed * ahead.speed
            term_head = slopes.leader_u * head.u + slopes.leader_speed * head.speed
            forcing = (
                forcing
                + held_harmonics(from_ahead) * term_ahead
                + held_harmonics(from_head) * term_head
            )
            motion = driven(car.plant, commands := forcing / loop(car))
            error = np.linalg.norm(ahead.at(0.0)[0] - motion.at(0.0)[0], axis=1)
            yield error, np.linalg.norm(commands * to_acceleration(car.plant), axis=1)
            ahead = motion

    def gains_by_car(self, omega: Floats) -> Floats:
        """The gain in spacing error, as a run computes it, by judged car and frequency."""
        errors, accelerations = np.array([*self._amplitudes(omega)]).swapaxes(0, 1)
        amplified = (accelerations[1:] / np.maximum(accelerations[:-1], 1e-300)) ** 2
        return spacing_gains(errors, amplified, _ERROR_FLOOR)[self.reference_cars - 1 :]

    def gains(self, omega: Floats) -> Floats:
        return np.asarray(self.gains_by_car(omega).max(axis=0))

    def bounds(self, omega: Floats) -> Floats:
        """The largest ratio of a car's spacing error to that of the car directly ahead."""
        errors = np.array([error for error, _ in self._amplitudes(omega)])
        gains = spacing_gains(errors, np.array(inf), _ERROR_FLOOR)
        return np.asarray(gains[self.reference_cars - 1 :].max(axis=0))

    @cached_property
    def worst_member(self) -> int:
        """The index in `members` of the car that has the peak gain."""
        return self.reference_cars + int(self.gains_by_car(np.array([self.peak.location])).argmax())

    @property
    def is_proven(self) -> bool:
        """Raises NotApplicableError if half the packet rate is too narrow a band for a proof."""
        if pi / self.period < MIN_TOP_FREQUENCY:
            raise NotApplicableError(f"a proof needs a packet every {pi / MIN_TOP_FREQUENCY:g} s")
        return super().is_proven

    def acceleration_gains(self, omega: Floats) -> Floats:
        *_, (_, last) = self._amplitudes(omega)
        return np.asarray(last / omega**2)
