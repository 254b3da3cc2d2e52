"""The verdict on a scenario as it stands: one answer from all its links and all the tests."""

from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Self

from orchestrator.certificate import criteria, radio, reasons
from orchestrator.certificate.answer import Status
from orchestrator.certificate.cover import LIMITS, gap_at_gamma, gap_of_link, gaps_in_cover
from orchestrator.certificate.judging import judge, pair_of, peak_of
from orchestrator.certificate.links import LinkGroup, links_of
from orchestrator.certificate.models import operating_speed
from orchestrator.certificate.reasons import Judgement
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario, cars_vary, every_vehicle, has_device, own_keys
from orchestrator.theory.pair import CarPair

if TYPE_CHECKING:
    from orchestrator.certificate.witness import Witness
    from orchestrator.reading.delays.delay_logs import DelayLog
    from orchestrator.scenario.delay import Delay

_WORST_FIRST: tuple[Status, ...] = ("unstable", "undecided", "certified")


class Verdict:
    """Applies the tests to a scenario's pairs. `laws` may hold logs already read.

    Laws are linearised about `speed`, by default the scenario's. A user's controller is tried in
    runs only with `runs_user_code`.
    """

    def __init__(
        self,
        scenario: Scenario,
        laws: Laws,
        gamma: float | None = None,
        speed: float | None = None,
        runs_user_code: bool = False,
    ) -> None:
        self._scenario, self._laws, self._gamma = scenario, laws, gamma
        self._speed = operating_speed(scenario) if speed is None else speed
        self._runs_user_code = runs_user_code
        self._tests = criteria.TESTS if gamma is None else criteria.tests_at(gamma)
        self._vehicles = every_vehicle(scenario)
        self._pair = CarPair.of(self._vehicles[1])
        self._road = road_of(scenario, laws)
        self._links = links = links_of(scenario, laws, self._speed)
        self._pairs = [(pair_of(scenario, link), link) for link in links]
        self._is_uniform = not any(link.model for link in links)
        self._is_small = any(link.scope == "small inputs" for link in links)
        # Small motions of moving cars reach no limit.
        gaps, waived = gaps_in_cover(scenario), LIMITS if self._is_small and self._speed else set()
        self._key_gaps = [gap for gap in gaps if gap.key not in waived]
        self._waives_limits = self._key_gaps != gaps
        self._gaps = self._key_gaps + [
            gap_of_link(pair, link) if gamma is None else gap_at_gamma(self._vehicles, link)
            for pair, link in self._pairs
            if not any(test.applies(pair, link) for test in self._tests)
        ]
        self._is_covered_until_limit = all(gap.key in LIMITS for gap in self._gaps)

    def _with(self, changed: Scenario, gamma: float | None = None) -> Self:
        return type(self)(changed, self._laws, gamma, self._speed)

    @property
    def status(self) -> Status:
        """The status of the whole string."""
        return "not covered" if self._gaps else self._judgements[0].status

    def in_brief(self) -> dict[str, Any]:
        """The status and its words, which need no search for what to change."""
        reason = reasons.sentence(self._judgements, self._speed) if self._judgements else ""
        if self._gaps:
            left_out = reasons.listing([gap.what for gap in self._gaps])
            linear = f" Until a limit is reached, it is {reasons.lower(reason)}" if reason else ""
            reason = f"Not covered: the theory leaves out {left_out}.{linear}"
        if self._samples:
            reason += f" The delay law rests on {self._samples} measured samples."
        elif self._logs:
            reason += " The delay law rests on a measured histogram."
        elif self._road and self._judgements:
            reason += f" {radio.condition(self._road)}"
        if cars_vary(self._scenario):
            reason += f" That is for the cars of run {self._scenario.run}; other runs have others."
        links, is_certified = self._links, self.status == "certified"
        fails = self._judgements and self._judgements[0].status != "certified"
        signal, scope = reasons.subject([self._judgements[0].link] if fails else links)
        return {
            "status": self.status,
            "certified": is_certified,
            "covered": not self._gaps,
            "reason": reason,
            "signal": signal,
            "scope": scope,
            "claim": reasons.claim(links, self._speed) if is_certified else None,
        }

    def witness(self) -> "Witness":
        """For an unstable design, a scenario of as few cars as show it."""
        from orchestrator.certificate import sines, trials

        link, trial = self._judgements[0].link, self._judgements[0].trial
        if link.model:
            return sines.make_witness(self._at_speed, link, trial)
        return trials.make_witness(self._scenario, pair_of(self._scenario, link), link, trial)

    @property
    def _at_speed(self) -> Scenario:
        leader = self._scenario.leader.model_copy(update={"speed": self._speed})
        return self._scenario.model_copy(update={"leader": leader})

    @cached_property
    def _judgements(self) -> list[Judgement]:
        """Worst first, and among equals a radio link. Empty if more than limits is left out."""
        found = [
            judge(
                self._at_speed if it.model else self._scenario, it, self._tests, self._may_run(it)
            )
            for it in (self._links if self._is_covered_until_limit else ())
        ]

        def order(it: Judgement) -> tuple[int, float, bool]:
            gain = 0.0 if self._is_uniform else peak_of(self._scenario, it)[0] or inf
            return _WORST_FIRST.index(it.status), -gain, not it.link.channel

        return sorted(found, key=order)

    def _may_run(self, link: LinkGroup) -> bool:
        """Users' code is run only in the search that `certify` makes for their controllers."""
        if self._gamma is not None:
            return False
        if link.model and link.model.is_user_code:
            return self._runs_user_code and not has_device(self._scenario)
        span = (
            link.model.span if link.model else range(link.followers[0] - 1, link.followers[0] + 1)
        )
        cars = self._vehicles[span.start : span.stop]
        if any(keys.is_user_code for keys in cars[1:]) or any(
            it.trigger.is_user_code for it in cars[:-1]
        ):
            return False
        # No key of a witness could hold a rule with its own intervals to congestion control.
        own = cars[0].trigger.own_intervals
        return not (self._road and own and self._road.off_time > own[0])

    @cached_property
    def _logs(self) -> list[tuple["Delay", "DelayLog"]]:
        """The measured laws of the links that the answer is about."""
        keys = (own_keys(self._scenario, it.followers[0] - 1) for it in self._links if it.channel)
        delays = [own.link.delay for own in keys if own.link.delay.law == "measured"]
        return [(delay, self._laws.log(delay)) for delay in delays]

    @property
    def _samples(self) -> int | None:
        """The packets that stand for a histogram are not measured ones."""
        counts = (len(log.arrived) for _, log in self._logs if not log.is_histogram)
        return min(counts, default=None)

    @property
    def _is_proven(self) -> bool:
        proofs = (criteria.is_proven(self._tests, pair, link) for pair, link in self._pairs)
        return self._is_covered_until_limit and all(proofs)
