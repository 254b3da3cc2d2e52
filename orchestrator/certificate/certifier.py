"""Builds the full certificate of a scenario: its verdict, its margins, and what to change."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from orchestrator.certificate import (
    advice,
    criteria,
    headways,
    margins,
    radio,
    reasons,
    whole_string,
)
from orchestrator.certificate.answer import Certificate, UntilLimit
from orchestrator.certificate.coverage import LIMITS
from orchestrator.certificate.headways import Headways
from orchestrator.certificate.models import depends_on_speed
from orchestrator.certificate.verdict import Verdict
from orchestrator.errors import InputError
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.populations import with_drive_of_run
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.theory import gamma as gamma_tests


def certify_scenario(
    scenario: Scenario, gamma: float | None = None, witness: Path | None = None, force: bool = False
) -> Certificate:
    """The certificate of one scenario. `orchestrator.certify` describes the arguments."""
    from orchestrator.planning.inputs import read_inputs

    certifier = Certifier(scenario, laws := DelayLawCache(), gamma, runs_user_code=True)
    certificate = replace(certifier.certificate(), max_delay=certifier.max_delay())
    on_margins = advice.notes_on_margins(scenario, certificate)
    certificate = replace(
        certificate,
        notes=(*notes_on_settings(scenario), *certificate.notes, *on_margins),
        inputs=tuple(read_inputs(_as_read(scenario), laws)),
    )
    if witness is None or (certificate.until_limit or certificate).status != "unstable":
        return certificate
    found = certifier.witness()
    if certificate.until_limit:
        certificate = replace(certificate, notes=(*certificate.notes, advice.WITNESS_LIMITS_NOTE))
    return replace(
        certificate, witness=str(found.write(witness, force)), witness_caveat=found.caveat
    )


def _as_read(scenario: Scenario) -> Scenario:
    """The scenario with its run's whole drive if the answer depends on that, and else with none."""
    if scenario.link.radio or depends_on_speed(scenario):
        return with_drive_of_run(scenario)[0].model_copy(update={"duration": None})
    no_drive = scenario.leader.model_copy(update={"trace": None})
    return scenario.model_copy(update={"leader": no_drive})


class Certifier(Verdict):
    """A `Verdict` that can also search for margins and advice, and give the string's gains."""

    def certificate(self) -> Certificate:
        """The answer, with the searches for what to change, but without `max_delay`."""
        pair, kinds, judgements = self._pair, self._kinds, self._judgements
        notes = [
            *self._laws.notes,
            *advice.notes(self._scenario, kinds, self._is_covered_until_limit),
        ]
        if any(not (delay.replay or log.is_histogram) for delay, log in self._logs):
            notes.append(advice.DRAWN_LOG_NOTE)
        if min_speed := self._min_speed():
            notes.append(advice.cam_speed_note(min_speed, within_limits=bool(self._exclusions)))
        notes += self._radio.notes if self._radio else ()
        if self._all_alike:
            of_pairs = [Headways()] * len(judgements)
            max_mati = self._find_bound(radio.longest_mati, Certifier._max_mati)
            min_headway = self._find_bound(radio.least_headway, Certifier._min_headway)
            least = Headways(min_headway, "chi" if min_headway else None)
            if self._gamma is None and not self._radio:
                least = headways.in_chi(self._scenario, kinds, min_headway)
        else:
            of_pairs = [headways.of_pair(self._scenario, it.kind, self._speed) for it in judgements]
            max_mati = self._common_mati() if self._is_monotone else None
            least = self._common_headways(of_pairs)
            min_headway = least.min_headway
        by_pair = tuple(
            whole_string.of_pair(self._scenario, found, own, self._ignores_limits)
            for found, own in zip(judgements, of_pairs, strict=True)
        )
        gains = whole_string.gains_of(kinds, by_pair)
        shown = [least, *of_pairs] if len(of_pairs) > 1 else [least]
        if any(it.slow_sines_headway for it in shown):
            notes.append(advice.FAST_SINE_NOTE)
        if gains["mean_response_head_to_tail_gain"] and not self._all_alike:
            notes.append(advice.NO_HEAD_TO_TAIL_NOTE)
        notes += [advice.PERIODIC_GAINS_NOTE] * whole_string.gains_assume_periodic_packets(
            judgements
        )
        if not (self._is_monotone or self._fails_without_packets) and judgements:
            notes.append(advice.NO_LONGEST_MATI_NOTE)
        speeds = whole_string.stable_speeds(self._scenario, kinds) if judgements else None
        notes += [] if speeds is None else [reasons.stable_speeds_note(speeds)]
        until_limit = None
        if judgements and self._exclusions:
            worst = judgements[0]
            until_limit = UntilLimit(worst.status, worst.method, max_mati, min_headway)
        has_boundary = self._all_alike and not self._excluded_keys and self._gamma is None
        exact = margins.boundary(pair, kinds) if has_boundary else None
        if exact and self._radio:  # periodic packets would load the radio differently
            exact = replace(exact, min_headway=min_headway, max_mati=max_mati)
            exact = exact if all(kind.is_exact for kind in kinds) else None
        return Certificate(
            **self.in_brief(),
            method=None if self._exclusions else judgements[0].method,
            max_mati=None if self._exclusions else max_mati,
            **(Headways() if self._exclusions else least)._asdict(),
            min_speed=None if self._exclusions else min_speed,
            advice=self._advice(max_mati, min_headway),
            exact=exact,
            radio=self._radio.summary if self._radio else None,
            links=by_pair,
            speed=self._speed if self._is_linearised else None,
            stable_speeds=speeds,
            **gains,
            until_limit=until_limit,
            longest_interval=max((it.longest_interval for it in self._channels), default=None),
            delay_samples=self._samples,
            notes=tuple(dict.fromkeys(notes)),
            **self._gamma_fields(),
        )

    def _common_headways(self, of_pairs: list[Headways]) -> Headways:
        """The least headway of all cars together, given that of each judged pair."""
        judged = zip(self._judgements, of_pairs, strict=True)
        needs = [own for it, own in judged if it.kind.signal != "spacing error"]
        if any(
            it.kind.signal == "spacing error" and it.status != "certified"
            for it in self._judgements
        ):
            return Headways()
        if needs and len({keys.headway for keys in self._vehicles}) > 1:
            with suppress(InputError):  # cars that differ only in headway become alike
                equal = {"platoon.headway": self._pair.headway}
                same = self._for_scenario(advice.with_settings(self._scenario, equal))
                if same._followers_in_chi != self._followers_in_chi:
                    kinds = (it for it in same._kinds if it.signal != "spacing error")
                    needs = [headways.of_pair(same._scenario, it, self._speed) for it in kinds]
        return headways.of_string(
            self._scenario, needs, lambda changed: self._for_scenario(changed)._is_proven
        )

    @property
    def _followers_in_chi(self) -> set[int]:
        return {i for kind in self._kinds if kind.is_judged_in_chi for i in kind.followers}

    def max_delay(self) -> float | None:
        """The greatest `kind.delay.max`, or `value`, with which the scenario is certified."""
        if self._exclusions or self._gamma is not None:
            return None
        if self._fails_without_packets or not self._is_monotone:
            return None
        headway = self._pair.headway
        return advice.max_delay(
            self._scenario,
            self._kinds,
            lambda changed: self._for_scenario(changed)._needed_headway(headway),
        )

    def curves(self) -> margins.Curves | whole_string.GainCurves | None:
        """The data of the charts; None if the theory leaves out more than the actuator limits."""
        if any(it.key not in LIMITS for it in self._excluded_keys):
            return None
        if self._all_alike:
            return margins.curves(self._scenario, self._kinds)
        return whole_string.gain_curves(self._kinds)

    def _needed_headway(self, headway: float) -> float:
        """`headway`, scaled by the factor on all headways at which every pair would be proven."""
        if not self._is_covered_until_limit:
            return inf
        tests = criteria.SEARCH_TESTS if self._gamma is None else self._tests
        found = ((criteria.apply(tests, *it)[1], it[0].headway) for it in self._pairs)
        return max(bounds.stable_from * (headway / own) for bounds, own in found) or headway / 2

    @property
    def _fails_without_packets(self) -> bool:
        """Whether some pair is unproven for a reason that no MATI and no delay can change."""
        return not self._all_alike and any(
            it.status != "certified" and (not it.kind.channel or it.kind.is_user_code)
            for it in self._judgements
        )

    @property
    def _is_monotone(self) -> bool:
        """Whether a shorter delay or MATI is never worse. Between unlike cars it can be."""
        return all(kind.is_judged_in_chi for kind in self._kinds if kind.channel)

    def _common_mati(self) -> float | None:
        """The longest MATI, the same for all senders, that certifies a string of unlike cars."""
        if not self._judgements or self._fails_without_packets:
            return None
        if not self._channels:
            return LONGEST_RUN
        return advice.max_mati(
            self._scenario, lambda changed: self._for_scenario(changed)._needed_headway(1.0)
        )

    def _min_speed(self) -> float | None:
        """If only `cam` senders lack a proof, the speed in m/s above which they have one."""
        failed = [found.kind for found in self._judgements if found.status != "certified"]
        triggers = {
            vehicle_keys(self._scenario, kind.followers[0] - 1).trigger.kind for kind in failed
        }
        if triggers != {"cam"} or not all(it.channel for it in failed):
            return None
        if self._gamma is not None or not self._all_alike:
            return None
        if self._radio and self._radio.off_time:  # congestion control overrules the distance rule
            return None
        return margins.min_speed(self._pair, failed)

    def _find_bound(
        self,
        search: Callable[[Scenario, radio.Evaluate], float | None],
        bound: Callable[["Certifier"], float | None],
    ) -> float | None:
        """The least headway or longest MATI. On a radio, `search` iterates to it."""

        def evaluate(scenario: Scenario) -> radio.Outcome:
            other = self._for_scenario(scenario, self._gamma)
            return radio.Outcome(other._is_proven, bound(other))

        if not self._judgements:
            return None
        return search(self._scenario, evaluate) if self._radio else bound(self)

    def _min_headway(self) -> float | None:
        return margins.min_headway(self._pair, self._kinds, self._tests)

    def _max_mati(self) -> float | None:
        if self._gamma is None:
            return margins.max_mati(self._pair, self._kinds)
        matis = [gamma_tests.max_mati(self._gamma, channel) for channel in self._channels]
        return None if None in matis else min(filter(None, matis), default=LONGEST_RUN)

    def _gamma_fields(self) -> dict[str, Any]:
        """The certificate's fields for the γ tests, on the link with the longest MATI."""
        least, nu = gamma_tests.proven_gamma(self._pair)
        gamma, scenario = self._gamma or least, self._scenario
        keys = vehicle_keys(scenario, 1)
        channels = self._channels or [sender_channel(keys, scenario.tick, self._laws, self._radio)]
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
            return not self._for_scenario(changed, self._gamma)._exclusions

        def is_certified(changed: Scenario) -> bool:
            return self._for_scenario(changed)._is_proven

        if not self._judgements:
            if self._excluded_keys:
                return None
            found = advice.changes_to_cover(self._scenario, self._kinds, is_covered)
            return f"To be covered, set {', or '.join(found)}." if found else None
        if self._gamma and self._gamma < gamma_tests.proven_gamma(self._pair)[0]:
            return None
        if any(kind.is_user_code for kind in self._kinds):
            return None
        holds = self._judgements[0].status == "certified"
        if not (holds or self._is_monotone):  # a MATI that works, though shorter ones may not
            max_mati = self._common_mati()
        found = advice.changes_to_certify(
            self._scenario, self._kinds, max_mati, min_headway, is_certified
        )
        if not found and any(kind.model and kind.model.why_unproven for kind in self._kinds):
            found = advice.changes_to_cover(self._scenario, self._kinds, is_certified)
        if not found:
            return None if holds else "No MATI and no headway was found that is certified here."
        opening = "It still holds with" if holds else "To be certified, set"
        text = f"{opening} {', or '.join(found)}."
        return f"Until a limit is reached: {reasons.lower(text)}" if self._exclusions else text
