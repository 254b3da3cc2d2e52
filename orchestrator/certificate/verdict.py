"""The certificate of a scenario: the answer for its own link mode, why, and what to change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Any, Literal

from network.delays import DelayLaw, Measured
from nodes.vehicle.car import Car
from orchestrator.certificate.cover import gaps_in_cover
from orchestrator.certificate.delay_tests import PaperTest, hard_limit, paper_test, real_packet_test
from orchestrator.certificate.gamma import least_gamma
from orchestrator.certificate.search import last_that_holds
from orchestrator.errors import InputError
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import build_cars
from orchestrator.planning.triggers import longest_interval
from orchestrator.scenario.loading import Source, load_scenario
from orchestrator.scenario.model import Scenario, VehicleKeys, every_vehicle, senders
from orchestrator.scenario.platoon import HEADWAYS

Status = Literal["certified", "unstable", "undecided", "not covered"]

SCOPE = "That is about growth, not about collisions or safety."


@dataclass(frozen=True)
class Certificate:
    """The answer of `certify`. docs/certificate.md describes each field."""

    certified: bool
    covered: bool
    reason: str
    gamma: float
    gamma_proven: bool
    least_gamma: float
    nu: float
    hard_limit: float
    mati: float
    max_mati: float | None
    min_headway: float | None
    advice: str | None
    paper: PaperTest
    real_packets_hold: bool
    delay_samples: int | None
    notes: tuple[str, ...]
    status: Status = "undecided"
    longest_interval: float | None = None


def certify(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    gamma: float | None = None,
) -> Certificate:
    """Test whether a scenario is string stable in expectation, for every leader input.

    `gamma` evaluates the tests at that γ. One below the least proven γ certifies nothing.
    """
    if gamma is not None and not 1e-9 <= gamma <= 1e9:
        raise InputError(f"gamma must be a positive number of moderate size, and is {gamma}.")
    return Certifier(load_scenario(scenario, overrides), Laws(), gamma).certificate()


def proven_gamma(car: Car) -> tuple[float, float]:
    return least_gamma(car) or (float("inf"), float("inf"))


def _gaps_in_links(sending: list[VehicleKeys], law: DelayLaw) -> list[str]:
    gaps, first = [], sending[0].link
    if isinstance(law, Measured) and law.lost:
        gaps.append("the packet loss in the delay log (link.delay.losses)")
    if isinstance(law, Measured) and law.replay:
        gaps.append("the correlated delays of a log replayed in order")
    if any((keys.link.mode, keys.link.delay) != (first.mode, first.delay) for keys in sending):
        gaps.append("links that differ from each other")
    return gaps


class Certifier:
    def __init__(self, scenario: Scenario, laws: Laws, gamma: float | None = None) -> None:
        vehicles = every_vehicle(scenario)
        sending = list(senders(scenario).values()) or vehicles[1:]
        self._tick, self._car = scenario.tick, build_cars(scenario)[1]
        self._ideal = sending[0].link.mode == "ideal-reset"
        self._waits = sending[0].link.mode != "broadcast"
        self._laws, self._law = laws, laws[sending[0].link.delay]
        self._mati = max(longest_interval(keys.trigger, scenario.tick) for keys in sending)
        self._has_mati = all(keys.trigger.kind != "cam" for keys in sending)
        self._gaps = [gap.what for gap in gaps_in_cover(scenario)]
        self._gaps = list(dict.fromkeys([*self._gaps, *_gaps_in_links(sending, self._law)]))
        self._least_gamma, self._nu = proven_gamma(self._car)
        self._gamma = gamma or self._least_gamma
        self._proven = self._gamma >= self._least_gamma
        self._samples = self._law.count if isinstance(self._law, Measured) else None

    def in_brief(self) -> dict[str, Any]:
        """The verdict, without the searches for what to change."""
        holds = self._holds(self._gamma, self._mati)
        reason = self._reason(holds)
        if self._samples:
            reason += f" The delay law rests on {self._samples} measured samples."
        certified = holds and self._proven and not self._gaps
        status = "certified" if certified else "not covered" if self._gaps else "undecided"
        return {
            "status": status,
            "certified": certified,
            "covered": not self._gaps,
            "reason": reason,
        }

    def certificate(self) -> Certificate:
        max_mati = None if self._gaps else self._max_mati()
        min_headway = None if self._gaps else self._min_headway()
        busy = ceil(round(self._law.longest / self._tick, 6)) * self._tick if self._waits else 0.0
        notes = list(self._laws.notes)
        if busy > self._mati + self._tick / 2:
            notes.append(
                "A busy link sets the interval, and not the MATI: the sender waits for each "
                f"packet to arrive, for up to {busy:.9g} s."
            )
        return Certificate(
            **self.in_brief(),
            gamma=self._gamma,
            gamma_proven=self._proven,
            least_gamma=self._least_gamma,
            nu=self._nu,
            hard_limit=hard_limit(self._gamma),
            mati=self._mati,
            max_mati=max_mati,
            min_headway=min_headway,
            advice=None if self._gaps or not self._proven else self._advice(max_mati, min_headway),
            paper=paper_test(self._gamma, self._law, self._mati),
            real_packets_hold=real_packet_test(self._gamma, self._law, self._mati, self._tick),
            delay_samples=self._samples,
            notes=tuple(notes),
            longest_interval=round(max(busy, self._mati), 9),
        )

    def _holds(self, gamma: float, mati: float) -> bool:
        if self._ideal:
            return paper_test(gamma, self._law, mati).holds
        return real_packet_test(gamma, self._law, mati, self._tick)

    def _max_mati(self) -> float | None:
        shortest = max(self._tick, self._law.longest + 1e-9 if self._ideal else 0)
        longest = hard_limit(self._gamma)
        return last_that_holds(lambda mati: self._holds(self._gamma, mati), shortest, longest)

    def _min_headway(self) -> float | None:
        def holds(h: float) -> bool:
            return self._holds(proven_gamma(replace(self._car, h=h))[0], self._mati)

        return last_that_holds(holds, HEADWAYS[1], HEADWAYS[0])

    def _reason(self, holds: bool) -> str:
        test = "the paper's delay test" if self._ideal else "the real-packet test"
        if self._gaps:
            gaps = " and ".join(filter(None, [", ".join(self._gaps[:-1]), self._gaps[-1]]))
            return f"Not covered: the theory leaves out {gaps}."
        if not self._proven:
            return (
                f"Not certified: {test} {'holds' if holds else 'fails'} at γ = {self._gamma:g}, "
                f"but that γ is not a proven one; the least is {self._least_gamma:.5f}."
            )
        if holds:
            return (
                f"Certified: {test} holds, so in expectation no disturbance grows, "
                f"whatever the leader does. {SCOPE}"
            )
        return f"Not certified: {self._obstacle(test)}. That does not mean unstable."

    def _obstacle(self, test: str) -> str:
        limit, longest = hard_limit(self._gamma), self._law.longest
        for what, time in (("the longest delay", longest), ("the MATI", self._mati)):
            if time >= limit:
                return f"{what}, {time:g} s, is beyond the hard limit of {limit:.4f} s"
        if self._ideal and longest >= self._mati:
            return f"{test} needs the longest delay, {longest:g} s, to be below the MATI"
        return f"{test} fails for these delays at a MATI of {self._mati:g} s"

    def _advice(self, max_mati: float | None, min_headway: float | None) -> str:
        changes = []
        mati = floor((max_mati or 0) / self._tick) * self._tick
        if self._has_mati and mati > 0 and self._holds(self._gamma, mati):
            changes.append(f"trigger.mati = {mati:.9g}")
        if min_headway:
            changes.append(f"platoon.headway = {ceil(min_headway * 1000) / 1000:g}")
        if not changes:
            return "No MATI and no headway is certified with these delays. Shorten the delays."
        holds = self._holds(self._gamma, self._mati)
        lead = "It still holds with" if holds else "To be certified, set"
        return f"{lead} {', or '.join(changes)}."
