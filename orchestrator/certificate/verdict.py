"""Applies the stability tests to every pair of a scenario, and combines them into one status.

This is all of the certificate that a run or a study needs. certifier.py extends it.
"""

from functools import cached_property
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING, Any, Self

from orchestrator.certificate import Status, coverage, criteria, reasons
from orchestrator.certificate.judging import judge, pair_of, peak_of
from orchestrator.certificate.kinds import PairKind, pair_kinds
from orchestrator.certificate.models import depends_on_speed, operating_speed
from orchestrator.certificate.reasons import Judgement
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device
from orchestrator.scenario.vehicles import cars_vary, every_vehicle, vehicle_keys
from orchestrator.theory.pair import CarPair

if TYPE_CHECKING:
    from orchestrator.certificate.witness import Witness
    from orchestrator.reading.delays.delay_logs import DelayLog
    from orchestrator.scenario.delay import Delay

_WORST_FIRST: tuple[Status, ...] = ("unstable", "undecided", "certified")


def what_varies(scenario: Scenario) -> str | None:
    """What differs from run to run, of all that a certificate depends on. None if nothing does."""
    if cars_vary(scenario):
        return "cars of its own"
    if scenario.leader.drives and scenario.link.radio:
        return "the radio of its own drive's gaps and load"
    if scenario.leader.drives and depends_on_speed(scenario):
        return "a speed of its own, on which these controllers' gains depend"
    return None


class Verdict:
    """The status of a scenario: certified, unstable, undecided or not covered.

    `laws` caches the delay laws and logs. With `gamma`, only the γ tests run, at that γ. Nonlinear
    controllers are linearised about `speed` in m/s, by default the scenario's. A user's controller
    is simulated only with `runs_user_code`.
    """

    def __init__(
        self,
        scenario: Scenario,
        laws: DelayLawCache,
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
        self._radio = road_of(scenario, laws)
        self._kinds = kinds = pair_kinds(scenario, laws, self._speed)
        self._pairs = [(pair_of(scenario, kind), kind) for kind in kinds]
        self._channels = [kind.channel for kind in kinds if kind.channel]
        self._all_alike = all(kind.is_judged_in_chi for kind in kinds)
        self._is_linearised = any(kind.scope == "small inputs" for kind in kinds)
        # Small motions of moving cars reach no limit.
        exclusions = coverage.exclusions_of(scenario)
        ignored = coverage.LIMITS if self._is_linearised and self._speed else set()
        self._excluded_keys = [it for it in exclusions if it.key not in ignored]
        self._ignores_limits = self._excluded_keys != exclusions
        self._exclusions = self._excluded_keys + [
            coverage.exclusion_of_kind(pair, kind)
            if gamma is None
            else coverage.exclusion_at_gamma(self._vehicles, kind)
            for pair, kind in self._pairs
            if not any(test.applies(pair, kind) for test in self._tests)
        ]
        self._exclusions += coverage.exclusions_of_senders(scenario)
        self._is_covered_until_limit = all(it.key in coverage.LIMITS for it in self._exclusions)

    def _for_scenario(self, changed: Scenario, gamma: float | None = None) -> Self:
        return type(self)(changed, self._laws, gamma, self._speed)

    @property
    def status(self) -> Status:
        """The status of the whole string."""
        return "not covered" if self._exclusions else self._judgements[0].status

    def in_brief(self) -> dict[str, Any]:
        """The certificate's status, reason, signal, scope and claim, without the margins."""
        reason = reasons.sentence(self._judgements, self._speed) if self._judgements else ""
        if self._exclusions:
            left_out = [it.what for it in self._exclusions]
            left_out += ["your own controller"] * any(it.is_user_code for it in self._vehicles[1:])
            linear = f" Until a limit is reached, it is {reasons.lower(reason)}" if reason else ""
            reason = f"Not covered: the theory leaves out {reasons.listing(left_out)}.{linear}"
        if self._samples:
            reason += f" The delay law rests on {self._samples} measured samples."
        elif self._logs:
            reason += " The delay law rests on a measured histogram."
        elif self._radio and self._judgements:
            reason += f" {reasons.radio_condition(self._radio)}"
        if cars_vary(self._scenario):
            reason += f" That is for the cars drawn for run {self._scenario.run} only."
        if self._scenario.leader.drives and (self._radio or depends_on_speed(self._scenario)):
            reason += f" That is for the drive of run {self._scenario.run} only."
        kinds, is_certified = self._kinds, self.status == "certified"
        fails = self._judgements and self._judgements[0].status != "certified"
        signal, scope = reasons.subject([self._judgements[0].kind] if fails else kinds)
        return {
            "status": self.status,
            "certified": is_certified,
            "covered": not self._exclusions,
            "reason": reason,
            "signal": signal,
            "scope": scope,
            "claim": reasons.claim(kinds, self._speed) if is_certified else None,
        }

    def witness(self) -> "Witness":
        """For an unstable design, a scenario of as few cars as show it."""
        from orchestrator.certificate import sine_trials, trials

        kind, trial = self._judgements[0].kind, self._judgements[0].trial
        if not kind.is_judged_in_chi:
            return sine_trials.make_witness(self._at_speed, kind, trial)
        return trials.make_witness(self._scenario, pair_of(self._scenario, kind), kind, trial)

    @property
    def _at_speed(self) -> Scenario:
        leader = self._scenario.leader.model_copy(update={"speed": self._speed})
        return self._scenario.model_copy(update={"leader": leader})

    @cached_property
    def _judgements(self) -> list[Judgement]:
        """One for each kind of pair, worst first. Empty if anything but a limit is not covered."""
        found = []
        for kind in self._kinds if self._is_covered_until_limit else ():
            scenario = self._scenario if kind.is_judged_in_chi else self._at_speed
            found.append(judge(scenario, kind, self._tests, self._may_run(kind)))

        def order(it: Judgement) -> tuple[int, float, bool]:
            gain = peak_of(self._scenario, it)[0] or inf
            return _WORST_FIRST.index(it.status), -gain, not it.kind.channel

        return sorted(found, key=order)

    def _may_run(self, kind: PairKind) -> bool:
        """Whether trial runs are allowed. Of user code, only a controller may be run."""
        if self._gamma is not None:
            return False
        if kind.is_user_code:
            return self._runs_user_code and not has_device(self._scenario)
        first = kind.followers[0]
        numbers = kind.model.witness_cars if kind.model else range(first - 1, first + 1)
        cars = self._vehicles[numbers.start : numbers.stop]
        if any(ahead.trigger.is_user_code or car.is_user_code for ahead, car in pairwise(cars)):
            return False
        # A witness has no radio, so it cannot impose congestion control on a rule like `cam`.
        own = cars[0].trigger.fixed_intervals
        return not (self._radio and own and self._radio.off_time > own[0])

    @cached_property
    def _logs(self) -> list[tuple["Delay", "DelayLog"]]:
        """The keys and the log of each measured delay law that the answer depends on."""
        keys = (
            vehicle_keys(self._scenario, it.followers[0] - 1) for it in self._kinds if it.channel
        )
        delays = [own.link.delay for own in keys if own.link.delay.law == "measured"]
        return [(delay, self._laws.log(delay)) for delay in delays]

    @property
    def _samples(self) -> int | None:
        """The fewest measured delays of any log. A histogram has none that count."""
        counts = (len(log.arrived) for _, log in self._logs if not log.is_histogram)
        return min(counts, default=None)

    @property
    def _is_proven(self) -> bool:
        proofs = (criteria.is_proven(self._tests, pair, kind) for pair, kind in self._pairs)
        return self._is_covered_until_limit and all(proofs)
