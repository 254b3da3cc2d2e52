"""The certificate of a scenario: one answer from all its links and all the tests."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from orchestrator.certificate import advice, criteria, margins, radio
from orchestrator.certificate.answer import Certificate, LinkAnswer, Status, UntilLimit
from orchestrator.certificate.cover import LIMITS, Gap, gap_of_link, gaps_in_cover
from orchestrator.certificate.links import LinkGroup, links_of
from orchestrator.errors import InputError
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import gamma as gamma_tests
from orchestrator.theory.pair import CarPair

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun
    from orchestrator.certificate.witness import Witness
    from orchestrator.reading.delays.delay_logs import DelayLog
    from orchestrator.scenario.delay import Delay

_WORST_FIRST: tuple[Status, ...] = ("unstable", "undecided", "certified")
_GIVEN_GAMMA = Gap("gamma", "this link at a given γ, which only the γ tests take")


def certify_scenario(
    scenario: Scenario, gamma: float | None = None, witness: Path | None = None, force: bool = False
) -> Certificate:
    """All that `certify` says of one design. It describes the arguments."""
    from orchestrator.planning.inputs import read_inputs

    certifier = Certifier(scenario, laws := Laws(), gamma)
    certificate = certifier.certificate()
    no_drive = scenario.leader.model_copy(update={"trace": None})  # the answer does not read it
    certificate = replace(
        certificate,
        notes=(*notes_on_settings(scenario), *certificate.notes),
        inputs=tuple(read_inputs(scenario.model_copy(update={"leader": no_drive}), laws)),
        max_delay=certifier.max_delay(),
    )
    if witness is None or certificate.status != "unstable":
        return certificate
    found = certifier.witness()
    return replace(
        certificate, witness=str(found.write(witness, force)), witness_caveat=found.caveat
    )


class _Judgement(NamedTuple):
    """The answer for one link. `why` is a clause, to follow the status."""

    link: LinkGroup
    status: Status
    method: str
    why: str
    trial: "TrialRun | None" = None


class Certifier:
    """Applies the tests to a scenario's links. `laws` may hold logs already read."""

    def __init__(self, scenario: Scenario, laws: Laws, gamma: float | None = None) -> None:
        self._scenario, self._laws, self._gamma = scenario, laws, gamma
        self._tests = criteria.TESTS if gamma is None else criteria.tests_at(gamma)
        self._pair = pair = CarPair.of(own_keys(scenario, 1))
        self._road = road_of(scenario, laws)
        self._links, self._key_gaps = links_of(scenario, laws), gaps_in_cover(scenario)
        self._gaps = self._key_gaps + [
            gap_of_link(pair, link) if gamma is None else _GIVEN_GAMMA
            for link in self._links
            if not any(test.covers(pair, link) for test in self._tests)
        ]
        self._is_covered_until_limit = all(gap.key in LIMITS for gap in self._gaps)

    @property
    def status(self) -> Status:
        """The status of the whole string."""
        return "not covered" if self._gaps else self._judgements[0].status

    def in_brief(self) -> dict[str, Any]:
        """The answer of `certificate`, without its searches for what to change."""
        reason = _sentence(self._judgements) if self._judgements else ""
        if self._gaps:
            left_out = _listing([gap.what for gap in self._gaps])
            linear = f" Until a limit is reached, it is {_lower(reason)}" if reason else ""
            reason = f"Not covered: the theory leaves out {left_out}.{linear}"
        if self._samples:
            reason += f" The delay law rests on {self._samples} measured samples."
        elif self._logs:
            reason += " The delay law rests on a measured histogram."
        elif self._road and self._judgements:
            reason += f" {radio.condition(self._road)}"
        return {
            "status": self.status,
            "certified": self.status == "certified",
            "covered": not self._gaps,
            "reason": reason,
        }

    def certificate(self) -> Certificate:
        """The answer, with the searches for what to change, but without `max_delay`."""
        pair, links, judgements = self._pair, self._links, self._judgements
        notes = [*self._laws.notes, *advice.notes(pair, links, self._is_covered_until_limit)]
        if any(not (delay.replay or log.is_histogram) for delay, log in self._logs):
            notes.append(advice.ON_DRAWN_LOG)
        if min_speed := self._min_speed():
            notes.append(advice.on_speed(min_speed, within_limits=bool(self._gaps)))
        notes += self._road.notes if self._road else ()
        max_mati = self._made(radio.longest_mati, Certifier._max_mati)
        min_headway = self._made(radio.least_headway, Certifier._min_headway)
        until_limit = None
        if judgements and self._gaps:
            worst = judgements[0]
            until_limit = UntilLimit(worst.status, worst.method, max_mati, min_headway)
        has_boundary = not self._key_gaps and self._gamma is None
        exact = margins.boundary(pair, links) if has_boundary else None
        if exact and self._road:  # periodic packets would load the radio differently
            is_periodic = all(link.is_exact for link in links)
            exact = (
                replace(exact, min_headway=min_headway, max_mati=max_mati) if is_periodic else None
            )
        intervals = [link.channel.longest_interval for link in links if link.channel]
        return Certificate(
            **self.in_brief(),
            method=None if self._gaps else judgements[0].method,
            max_mati=None if self._gaps else max_mati,
            min_headway=None if self._gaps else min_headway,
            min_speed=None if self._gaps else min_speed,
            advice=self._advice(max_mati, min_headway),
            exact=exact,
            radio=self._road.summary if self._road else None,
            links=tuple(LinkAnswer(it.link.followers, it.status, it.method) for it in judgements),
            until_limit=until_limit,
            longest_interval=max(intervals, default=None),
            delay_samples=self._samples,
            notes=tuple(dict.fromkeys(notes)),
            **self._gamma_figures(),
        )

    def max_delay(self) -> float | None:
        """The greatest `link.delay.max`, or `value`, with which the scenario is certified."""
        if self._gaps or self._gamma is not None:
            return None

        def needed_headway(changed: Scenario) -> float:
            other = Certifier(changed, self._laws)
            found = (criteria.apply(self._tests, self._pair, link)[1] for link in other._links)
            return inf if other._gaps else max(bounds.stable_from for bounds in found)

        return advice.max_delay(self._scenario, self._links, needed_headway)

    def witness(self) -> "Witness":
        """For an unstable design, a scenario of two cars that shows it."""
        from orchestrator.certificate.trials import make_witness

        worst = self._judgements[0]
        return make_witness(self._scenario, self._pair, worst.link, worst.trial)

    @cached_property
    def _judgements(self) -> list[_Judgement]:
        """Worst first, and among equals a radio link. Empty if more than limits is left out."""
        found = map(self._judge, self._links if self._is_covered_until_limit else ())
        return sorted(found, key=lambda it: (_WORST_FIRST.index(it.status), not it.link.channel))

    def _judge(self, link: LinkGroup) -> _Judgement:
        headway, (test, bounds) = self._pair.headway, criteria.apply(self._tests, self._pair, link)
        if headway >= bounds.stable_from:
            return _Judgement(link, "certified", test.method, f"{test.title} holds")
        growth = criteria.growth_at_mati(self._pair, link) if self._gamma is None else None
        if headway < bounds.unstable_below:
            why = bounds.obstacle or f"by {test.title}, {growth} in expectation"
            return _Judgement(link, "unstable", test.method, why)
        if trial := self._trial(link):
            why = f"over {trial.runs} trial runs, {criteria.growth(trial.gain, trial.omega)}"
            return _Judgement(link, "unstable", "simulation", why, trial)
        if bounds.unstable_below:
            why = f"{test.title} places the boundary only between {bounds.unstable_below:.5f} and "
            why += f"{bounds.stable_from:.5f} s"
        elif bounds.stable_from < inf:
            why = bounds.obstacle or f"{test.title} needs a headway of {bounds.stable_from:.4f} s"
        else:
            why = bounds.obstacle or f"{test.title} finds no proof"
        if growth:
            why += f". If the trigger waits for its MATI, {growth} in expectation"
        else:
            why += ". That does not mean unstable"
        return _Judgement(link, "undecided", test.method, why)

    def _trial(self, link: LinkGroup) -> "TrialRun | None":
        """A user's code is never run for a certificate."""
        trigger = own_keys(self._scenario, link.followers[0] - 1).trigger
        if link.is_exact or link.is_dynamic or trigger.is_user_code or self._gamma is not None:
            return None
        if self._road and trigger.own_intervals and self._road.off_time > trigger.own_intervals[0]:
            return None  # no key of a witness could hold this rule to congestion control
        from orchestrator.certificate.trials import find_growth

        with suppress(InputError):  # a trial that is no valid scenario shows nothing
            return find_growth(self._scenario, self._pair, link)
        return None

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

    def _min_speed(self) -> float | None:
        """Where only `cam` senders lack a proof: the speed above which they have one."""
        failed = [found.link for found in self._judgements if found.status != "certified"]
        kinds = {own_keys(self._scenario, link.followers[0] - 1).trigger.kind for link in failed}
        if kinds != {"cam"} or self._gamma is not None or not all(it.channel for it in failed):
            return None
        if self._road and self._road.off_time:  # congestion control overrules the distance rule
            return None
        return margins.min_speed(self._pair, failed)

    def _made(
        self,
        search: Callable[[Scenario, radio.Judge], float | None],
        figure: Callable[["Certifier"], float | None],
    ) -> float | None:
        """The figure. On a radio, `search` finds one that holds under the law that it brings."""

        def judge(scenario: Scenario) -> radio.Trial:
            other = Certifier(scenario, self._laws, self._gamma)
            return radio.Trial(other._is_proven, figure(other))

        if not self._judgements:
            return None
        return search(self._scenario, judge) if self._road else figure(self)

    @property
    def _is_proven(self) -> bool:
        proofs = (criteria.is_proven(self._tests, self._pair, link) for link in self._links)
        return self._is_covered_until_limit and all(proofs)

    def _min_headway(self) -> float | None:
        return margins.min_headway(self._pair, self._links, self._tests)

    def _max_mati(self) -> float | None:
        if self._gamma is None:
            return margins.max_mati(self._pair, self._links)
        channels = [link.channel for link in self._links if link.channel]
        mosts = [gamma_tests.max_mati(self._gamma, channel) for channel in channels]
        return None if None in mosts else min(filter(None, mosts), default=LONGEST_RUN)

    def _gamma_figures(self) -> dict[str, Any]:
        """Those of the γ tests, on the link with the longest MATI."""
        least, nu = gamma_tests.proven_gamma(self._pair)
        gamma, scenario = self._gamma or least, self._scenario
        channels = [link.channel for link in self._links if link.channel]
        keys = own_keys(scenario, 1)
        channels = channels or [sender_channel(keys, scenario.tick, self._laws, self._road)]
        link = max(channels, key=lambda channel: (channel.mati, channel.law.longest))
        return {
            "gamma": gamma,
            "gamma_proven": gamma >= least,
            "least_gamma": least,
            "nu": nu,
            "hard_limit": gamma_tests.hard_limit(gamma),
            "mati": link.mati,
            "paper": gamma_tests.paper_test(gamma, link.law, link.mati),
            "real_packets_hold": gamma_tests.real_packet_test(
                gamma, link.law, link.mati, link.tick
            ),
        }

    def _advice(self, max_mati: float | None, min_headway: float | None) -> str | None:
        def is_covered(changed: Scenario) -> bool:
            return not Certifier(changed, self._laws, self._gamma)._gaps

        def is_certified(changed: Scenario) -> bool:
            return Certifier(changed, self._laws)._is_proven

        if not self._judgements:
            found = (
                []
                if self._key_gaps
                else advice.to_be_covered(self._scenario, self._links, is_covered)
            )
            return f"To be covered, set {', or '.join(found)}." if found else None
        if self._gamma and self._gamma < gamma_tests.proven_gamma(self._pair)[0]:
            return None
        found = advice.to_be_certified(
            self._scenario, self._links, max_mati, min_headway, is_certified
        )
        holds = self._judgements[0].status == "certified"
        if not found:
            return None if holds else "No MATI and no headway was found that is certified here."
        said = (
            f"{'It still holds with' if holds else 'To be certified, set'} {', or '.join(found)}."
        )
        return f"Until a limit is reached: {_lower(said)}" if self._gaps else said


def _sentence(judgements: list[_Judgement]) -> str:
    """The answer for a whole string, from its judgements with the worst first."""
    worst, radios = judgements[0], sum(bool(found.link.channel) for found in judgements)
    if worst.status == "certified":
        # An ideal first link is worth no mention beside the others.
        named = [found for found in judgements if not found.link.is_ideal]
        whys = _listing([found.why for found in named or judgements])
        return (
            f"Certified: {whys}, so whatever the leader does, the energy of χ does not grow down "
            "the string in expectation. That is about growth, not about collisions or safety."
        )
    why = worst.why
    if radios > 1 or (radios and not worst.link.channel):
        followers = worst.link.followers
        more = f" and {len(followers) - 1} more" if len(followers) > 1 else ""
        why = f"at vehicle {followers[0]}{more}, {why}"
    return f"Unstable: {why}." if worst.status == "unstable" else f"Not certified: {why}."


def _listing(items: list[str]) -> str:
    """As "a, b and c", each once."""
    *others, last = dict.fromkeys(items)
    return f"{', '.join(others)} and {last}" if others else last


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
