"""The certificate of a scenario: its verdict, with its margins and what to change."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from orchestrator.certificate import advice, criteria, margins, radio, reasons, strings
from orchestrator.certificate.answer import Certificate, UntilLimit
from orchestrator.certificate.cover import LIMITS
from orchestrator.certificate.verdict import Verdict
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import Laws
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import gamma as gamma_tests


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


class Certifier(Verdict):
    """Adds the searches for what to change, and the figures of the whole string."""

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
