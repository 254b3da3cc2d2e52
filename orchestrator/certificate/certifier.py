"""The certificate of a scenario: one answer from all its links and all the tests."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.certificate import advice, criteria, margins, radio, reasons, strings
from orchestrator.certificate.answer import Certificate, Status, UntilLimit
from orchestrator.certificate.cover import LIMITS, gap_at_gamma, gap_of_link, gaps_in_cover
from orchestrator.certificate.judging import judge, pair_of, peak_of
from orchestrator.certificate.links import LinkGroup, links_of
from orchestrator.certificate.models import operating_speed
from orchestrator.certificate.reasons import Judgement
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import Laws
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario, cars_vary, every_vehicle, has_device, own_keys
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import gamma as gamma_tests
from orchestrator.theory.pair import CarPair

if TYPE_CHECKING:
    from orchestrator.certificate.witness import Witness
    from orchestrator.reading.delays.delay_logs import DelayLog
    from orchestrator.scenario.delay import Delay

_WORST_FIRST: tuple[Status, ...] = ("unstable", "undecided", "certified")


def certify_scenario(
    scenario: Scenario, gamma: float | None = None, witness: Path | None = None, force: bool = False
) -> Certificate:
    """All that `certify` says of one design. It describes the arguments."""
    from orchestrator.planning.inputs import read_inputs

    certifier = Certifier(scenario, laws := Laws(), gamma, runs_user_code=True)
    certificate = certifier.certificate()
    no_drive = scenario.leader.model_copy(update={"trace": None})  # it is no input of a proof
    certificate = replace(
        certificate,
        notes=(*notes_on_settings(scenario), *certificate.notes),
        inputs=tuple(read_inputs(scenario.model_copy(update={"leader": no_drive}), laws)),
        max_delay=certifier.max_delay(),
    )
    if witness is None or (certificate.until_limit or certificate).status != "unstable":
        return certificate
    found = certifier.witness()
    if certificate.until_limit:
        certificate = replace(certificate, notes=(*certificate.notes, advice.ON_WITNESS_LIMITS))
    return replace(
        certificate, witness=str(found.write(witness, force)), witness_caveat=found.caveat
    )


class Certifier:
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

    def _with(self, changed: Scenario, gamma: float | None = None) -> "Certifier":
        return Certifier(changed, self._laws, gamma, self._speed)

    @property
    def status(self) -> Status:
        """The status of the whole string."""
        return "not covered" if self._gaps else self._judgements[0].status

    def in_brief(self) -> dict[str, Any]:
        """The answer of `certificate`, without its searches for what to change."""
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

    def certificate(self) -> Certificate:
        """The answer, with the searches for what to change, but without `max_delay`."""
        pair, links, judgements = self._pair, self._links, self._judgements
        notes = [
            *self._laws.notes,
            *advice.notes(self._scenario, links, self._is_covered_until_limit),
        ]
        if any(not (delay.replay or log.is_histogram) for delay, log in self._logs):
            notes.append(advice.ON_DRAWN_LOG)
        if min_speed := self._min_speed():
            notes.append(advice.on_speed(min_speed, within_limits=bool(self._gaps)))
        notes += self._road.notes if self._road else ()
        by_pair = strings.by_pair(self._scenario, judgements, self._speed, self._waives_limits)
        if self._is_uniform:
            max_mati = self._made(radio.longest_mati, Certifier._max_mati)
            min_headway = self._made(radio.least_headway, Certifier._min_headway)
        else:
            max_mati = self._common_mati() if self._is_monotone else None
            min_headway = strings.common_headway(
                self._scenario, by_pair, lambda changed: self._with(changed)._is_proven
            )
        gains = strings.gains_of(links, by_pair)
        notes += [advice.ON_STAND_IN] * strings.rest_on_periodic_packets(judgements)
        if not (self._is_monotone or self._fails_without_packets) and judgements:
            notes.append(advice.ON_NO_LONGEST)
        speeds = strings.stable_speeds(self._scenario, links) if judgements else None
        notes += [] if speeds is None else [reasons.on_speeds(speeds)]
        until_limit = None
        if judgements and self._gaps:
            worst = judgements[0]
            until_limit = UntilLimit(worst.status, worst.method, max_mati, min_headway)
        has_boundary = self._is_uniform and not self._key_gaps and self._gamma is None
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
            links=by_pair,
            speed=self._speed if self._is_small else None,
            stable_speeds=speeds,
            **gains,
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
        if self._fails_without_packets or not self._is_monotone:
            return None
        headway = self._pair.headway
        return advice.max_delay(
            self._scenario, self._links, lambda changed: self._with(changed)._needed(headway)
        )

    def curves(self) -> margins.Curves | strings.GainCurves | None:
        """What the charts show; None where the theory leaves out more than limits."""
        if any(gap.key not in LIMITS for gap in self._key_gaps):
            return None
        if self._is_uniform:
            return margins.curves(self._scenario, self._links)
        return strings.gain_curves(self._links)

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

    def _needed(self, headway: float) -> float:
        """What this headway would have to grow to, if all grew alike until every pair is proven."""
        if not self._is_covered_until_limit:
            return inf
        found = ((criteria.apply(self._tests, *it)[1], it[0].headway) for it in self._pairs)
        return max(bounds.stable_from * (headway / own) for bounds, own in found) or headway / 2

    @property
    def _fails_without_packets(self) -> bool:
        """Whether a pair lacks a proof that no MATI and no delay would bring it."""
        return not self._is_uniform and any(
            it.status != "certified"
            and (not it.link.channel or bool(it.link.model and it.link.model.is_user_code))
            for it in self._judgements
        )

    @property
    def _is_monotone(self) -> bool:
        """False where the test by frequency judges packets: later ones can do better in it."""
        return not any(link.model and link.channel for link in self._links)

    def _common_mati(self) -> float | None:
        if not self._judgements or self._fails_without_packets:
            return None
        if not any(link.channel for link in self._links):
            return LONGEST_RUN
        return advice.max_mati(self._scenario, lambda changed: self._with(changed)._needed(1.0))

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
        if not self._is_uniform:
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
            other = self._with(scenario, self._gamma)
            return radio.Trial(other._is_proven, figure(other))

        if not self._judgements:
            return None
        return search(self._scenario, judge) if self._road else figure(self)

    @property
    def _is_proven(self) -> bool:
        proofs = (criteria.is_proven(self._tests, pair, link) for pair, link in self._pairs)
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
            return not self._with(changed, self._gamma)._gaps

        def is_certified(changed: Scenario) -> bool:
            return self._with(changed)._is_proven

        if not self._judgements:
            found = (
                []
                if self._key_gaps
                else advice.to_be_covered(self._scenario, self._links, is_covered)
            )
            return f"To be covered, set {', or '.join(found)}." if found else None
        if self._gamma and self._gamma < gamma_tests.proven_gamma(self._pair)[0]:
            return None
        holds = self._judgements[0].status == "certified"
        if not (holds or self._is_monotone):  # one that works, which bounds no others
            max_mati = self._common_mati()
        found = advice.to_be_certified(
            self._scenario, self._links, max_mati, min_headway, is_certified
        )
        if any(link.model and link.model.is_user_code for link in self._links):
            return None
        if not found and any(link.model and link.model.obstacle for link in self._links):
            found = advice.to_be_covered(self._scenario, self._links, is_certified)
        if not found:
            return None if holds else "No MATI and no headway was found that is certified here."
        said = (
            f"{'It still holds with' if holds else 'To be certified, set'} {', or '.join(found)}."
        )
        return f"Until a limit is reached: {reasons.lower(said)}" if self._gaps else said
