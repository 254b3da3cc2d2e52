"""The certificate of a scenario: one answer from all its links and all the tests."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from network.delays import Measured
from orchestrator.certificate import advice
from orchestrator.certificate.answer import Certificate, LinkAnswer, UntilLimit
from orchestrator.certificate.cover import LIMITS, gaps_in_cover
from orchestrator.certificate.judgement import WORST_FIRST, Judgement, Status, listing, sentence
from orchestrator.certificate.judges import GammaJudge, Judge, QuickJudge
from orchestrator.certificate.links import links_of, sender_channel
from orchestrator.errors import InputError
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import Laws
from orchestrator.scenario.loading import Source, load_scenario, notes_on_source
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.delay_tests import hard_limit, paper_test, real_packet_test

__all__ = ["Certificate", "Certifier", "certify"]


def certify(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    gamma: float | None = None,
    witness: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> Certificate:
    """Decide whether a scenario is string stable in expectation, for every leader input.

    `scenario` and `overrides` are as for `load_scenario`. For an unstable design, a scenario that
    shows the growth is written to the folder `witness`; `force` replaces an earlier one. `gamma`
    asks for the paper's and the real-packet test alone, at that γ. One below the least proven γ
    certifies nothing.

        answer = certify("demo", {"link.delay.max": 0.18})
        print(answer.status, answer.advice)
    """
    if gamma is not None and not 1e-9 <= gamma <= 1e9:
        raise InputError(f"gamma must be a positive number of moderate size, and is {gamma}.")
    loaded = load_scenario(scenario, overrides)
    certifier = Certifier(loaded, Laws(), gamma)
    certificate = certifier.certificate()
    notes = *notes_on_source(scenario), *notes_on_settings(loaded), *certificate.notes
    certificate = replace(certificate, notes=notes)
    if witness is None or certificate.status != "unstable":
        return certificate
    return replace(certificate, witness=str(certifier.write_witness(Path(witness), force)))


class Certifier:
    """Puts the judgements on a scenario's links together. `laws` may hold logs already read."""

    def __init__(self, scenario: Scenario, laws: Laws, gamma: float | None = None) -> None:
        self._scenario, self._laws, self._gamma = scenario, laws, gamma
        self._quick = QuickJudge(scenario) if gamma is None else GammaJudge(scenario, gamma)
        self._links = links_of(scenario, laws)
        self._key_gaps = gaps_in_cover(scenario)
        self._gaps = [*self._key_gaps, *filter(None, map(self._quick.gap, self._links))]

    @cached_property
    def _judge(self) -> Judge:
        """The sharp tests are imported only here, so that a run does not pay for them."""
        from orchestrator.certificate.sharp_judge import SharpJudge

        return SharpJudge(self._scenario) if self._gamma is None else self._quick

    def in_brief(self) -> dict[str, Any]:
        """The verdict of the quick tests alone, for a run or a study to save."""
        return self._verdict(self._decide(self._quick))

    def _decide(self, judge: Judge) -> list[Judgement]:
        """Worst first, and among equals a radio link. Empty if more than limits is left out."""
        if any(gap.key not in LIMITS for gap in self._gaps):
            return []
        found = map(judge.decide, self._links)
        return sorted(found, key=lambda it: (WORST_FIRST.index(it.status), not it.link.channel))

    @cached_property
    def _judgements(self) -> list[Judgement]:
        return self._decide(self._judge)

    @property
    def status(self) -> Status:
        """That of `certificate`, without its searches for what to change."""
        return "not covered" if self._gaps else self._judgements[0].status

    def _verdict(self, judgements: list[Judgement]) -> dict[str, Any]:
        status = "not covered" if self._gaps else judgements[0].status
        reason = sentence(judgements) if judgements else ""
        if self._gaps:
            left_out = listing([gap.what for gap in self._gaps])
            linear = f" Until a limit is reached, it is {_lower(reason)}" if reason else ""
            reason = f"Not covered: the theory leaves out {left_out}.{linear}"
        if self._samples:
            reason += f" The delay law rests on {self._samples} measured samples."
        return {
            "status": status,
            "certified": status == "certified",
            "covered": not self._gaps,
            "reason": reason,
        }

    @cached_property
    def _slowest(self) -> RadioChannel:
        """The link that the figures of the quick tests are about."""
        channels = [link.channel for link in self._links if link.channel]
        if not channels:
            return sender_channel(own_keys(self._scenario, 1), self._scenario.tick, self._laws)
        return max(channels, key=lambda channel: (channel.mati, channel.law.longest))

    @property
    def _samples(self) -> int | None:
        laws = [link.channel.law for link in self._links if link.channel]
        return min((law.count for law in laws if isinstance(law, Measured)), default=None)

    def certificate(self) -> Certificate:
        """The whole answer, with the searches for what to change."""
        from orchestrator.certificate.sharp import boundary

        judge, links, judgements = self._judge, self._links, self._judgements
        max_mati = judge.max_mati(links) if judgements else None
        min_headway = judge.min_headway(links) if judgements else None
        until_limit = None
        if judgements and self._gaps:
            worst = judgements[0]
            until_limit = UntilLimit(worst.status, worst.method, max_mati, min_headway)
        has_boundary = not self._key_gaps and self._gamma is None
        intervals = [link.channel.longest_interval for link in links if link.channel]
        return Certificate(
            **self._verdict(judgements),
            method=None if self._gaps else judgements[0].method,
            max_mati=None if self._gaps else max_mati,
            min_headway=None if self._gaps else min_headway,
            advice=self._advice(max_mati, min_headway),
            exact=boundary(judge.pair, links) if has_boundary else None,
            links=tuple(LinkAnswer(it.link.followers, it.status, it.method) for it in judgements),
            until_limit=until_limit,
            longest_interval=max(intervals, default=None),
            delay_samples=self._samples,
            notes=(*self._laws.notes, *dict.fromkeys(advice.notes(judge.pair, links))),
            **self._quick_figures(),
        )

    def _quick_figures(self) -> dict[str, Any]:
        gamma, (least, nu), link = self._judge.gamma, self._judge.least_gamma, self._slowest
        return {
            "gamma": gamma,
            "gamma_proven": gamma >= least,
            "least_gamma": least,
            "nu": nu,
            "hard_limit": hard_limit(gamma),
            "mati": link.mati,
            "paper": paper_test(gamma, link.law, link.mati),
            "real_packets_hold": real_packet_test(gamma, link.law, link.mati, link.tick),
        }

    def _advice(self, max_mati: float | None, min_headway: float | None) -> str | None:
        judge = self._judge
        if not self._judgements:
            remedies = list(dict.fromkeys(gap.remedy or "" for gap in self._gaps))
            return f"To be covered, set {'; and '.join(remedies)}." if all(remedies) else None
        if judge.gamma < judge.least_gamma[0]:
            return None
        changes = advice.changes(judge, self._links, max_mati, min_headway)
        said = advice.advice(changes, holds=self._judgements[0].status == "certified")
        if changes and self._scenario.vehicle:
            said += " Change it under [vehicle.N] too, wherever that has its own."
        return f"Until a limit is reached: {_lower(said)}" if self._gaps else said

    def write_witness(self, folder: Path, force: bool) -> Path:
        """For an unstable design. Returns the path of the scenario."""
        from orchestrator.certificate.trials import exact_witness

        worst = self._judgements[0]
        witness = worst.witness or exact_witness(self._scenario, self._judge.pair, worst.link)
        return witness.write(folder, force)


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]
