"""Three ways to judge a string's links: by every test, by the quick ones, and at a given γ."""

from dataclasses import replace
from functools import cached_property
from math import floor, inf

from orchestrator.certificate import quick, sharp
from orchestrator.certificate.judgement import TESTS, Judgement, amplification, certified, growth
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import dynamic
from orchestrator.theory.gamma import proven_gamma
from orchestrator.theory.pair import CarPair


class Judge:
    """Judges by every test, and by trial runs where none decides."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.pair = scenario, CarPair.of(own_keys(scenario, 1))

    @cached_property
    def least_gamma(self) -> tuple[float, float]:
        """The least γ of the vehicles without their dead times, and its ν."""
        return proven_gamma(self.pair)

    @property
    def gamma(self) -> float:
        """The γ at which the quick tests are evaluated."""
        return self.least_gamma[0]

    def find(self, link: LinkGroup) -> Judgement:
        """The answer for one link that is covered."""
        pair = self.pair
        if not pair.is_stable:
            why = "with its actuator and sensor delays, a car's own control loop is unstable"
            return Judgement(link, "unstable", "exact", why)
        proof = sharp.prove(pair, link)
        if proof.headway <= pair.headway:
            return certified(link, proof.method)
        if found := self._quickly(link):
            return found
        test = sharp.exact_test(pair, link)
        if test and link.is_exact:
            if sharp.refutes(pair, link):
                return Judgement(
                    link, "unstable", "exact", f"by the exact test, {amplification(test)}"
                )
            why = f"the headway is within rounding of the exact boundary, {proof.headway:.5f} s"
            return Judgement(link, "undecided", "exact", why)
        if found := self._by_trial(link):
            return found
        why = f"{TESTS[proof.method]} needs a headway of {proof.headway:.4f} s"
        if proof.headway == inf:
            why = f"{TESTS[proof.method]} finds no proof at any headway"
        if proof.method == "exact":
            why = "the exact test would take too long on this link"
        if test and sharp.refutes(pair, link):
            why += f". If the trigger waits for its MATI, {amplification(test)}"
            return Judgement(link, "undecided", proof.method, why)
        return Judgement(link, "undecided", proof.method, f"{why}. That does not mean unstable")

    def _quickly(self, link: LinkGroup) -> Judgement | None:
        if (
            link.channel
            and quick.applies(self.pair, link)
            and quick.holds(self.gamma, link.channel)
        ):
            return certified(link, quick.method(link.channel))
        return None

    def _by_trial(self, link: LinkGroup) -> Judgement | None:
        """A user's code is never run for a certificate."""
        from orchestrator.certificate.witness import search_witness

        trigger = own_keys(self.scenario, link.followers[0] - 1).trigger
        if not link.channel or link.is_dynamic or trigger.is_user_code:
            return None
        if not (found := search_witness(self.scenario, self.pair, link)):
            return None
        witness, gain = found
        why = f"over {witness.runs} trial runs, {growth(gain, witness.wave.omega)}"
        return Judgement(link, "unstable", "simulation", why, witness)

    def min_headway(self, links: list[LinkGroup]) -> float | None:
        """The least headway at which every link is proven."""
        leasts = [self._min_headway(link) for link in links]
        if None in leasts:
            return None
        least = max(filter(None, leasts))
        return least if self.holds_at_headway(links, least) else None

    def holds_at_headway(self, links: list[LinkGroup], headway: float) -> bool:
        """For one that is no shorter than any link's least. Only a sensor delay can spoil that."""
        pair = replace(self.pair, headway=headway)
        return not pair.sensor_delay or all(
            sharp.prove(pair, it).headway <= headway for it in links
        )

    def _min_headway(self, link: LinkGroup) -> float | None:
        least = sharp.min_headway(self.pair, link)
        if link.channel and quick.applies(self.pair, link):
            return quick.min_headway(self.pair, link.channel, least or HEADWAYS[1]) or least
        return least

    def max_mati(self, links: list[LinkGroup]) -> float | None:
        """The longest MATI at which every link is proven, or None."""
        mosts = [self._max_mati(link) for link in links]
        if None in mosts:
            return None
        most = min(filter(None, mosts))
        others = [link for link, own in zip(links, mosts, strict=True) if own != most]
        return most if self.holds_at_mati(others, self.settable(most)) else None

    def holds_at_mati(self, links: list[LinkGroup], mati: float) -> bool:
        """Whether every link would be proven with this MATI."""
        changed = (link.with_mati(mati) for link in links)
        return all(self._quickly(link) or self._sharply(link) for link in changed)

    def _sharply(self, link: LinkGroup) -> bool:
        return sharp.prove(self.pair, link).headway <= self.pair.headway

    def settable(self, mati: float) -> float:
        """Rounded down to whole ticks."""
        return round(floor(round(mati / self.scenario.tick, 6)) * self.scenario.tick, 9)

    def _max_mati(self, link: LinkGroup) -> float | None:
        most = sharp.max_mati(self.pair, link)
        if link.channel and quick.applies(self.pair, link):
            return max(most or 0, quick.max_mati(self.gamma, link.channel) or 0) or None
        return most


class QuickJudge(Judge):
    """For `run` and `study`, which must not start slower. It never says "unstable"."""

    def find(self, link: LinkGroup) -> Judgement:
        if not self.pair.has_delays:
            if not link.channel and link.hears:
                return certified(link, "exact")  # χ is then the u ahead
            if link.channel and link.is_dynamic and dynamic.design(self.pair, link.channel):
                return certified(link, "dynamic")  # planning has already made the design
        why = "the sharp tests were skipped here, and may decide. `platoon certify` runs them"
        return self._quickly(link) or Judgement(link, "undecided", None, why)


class GammaJudge(Judge):
    """Judges by the quick tests alone, at a γ that the user gives."""

    def __init__(self, scenario: Scenario, gamma: float) -> None:
        super().__init__(scenario)
        self._gamma = gamma

    @property
    def gamma(self) -> float:
        return self._gamma

    def find(self, link: LinkGroup) -> Judgement:
        if not link.channel:
            return certified(link, "exact")
        method, holds = quick.method(link.channel), quick.holds(self.gamma, link.channel)
        if self.gamma < self.least_gamma[0]:
            why = f"{TESTS[method]} {'holds' if holds else 'fails'} at γ = {self.gamma:g}, but "
            why += f"that γ is not a proven one; the least is {self.least_gamma[0]:.5f}"
        elif holds:
            return certified(link, method)
        else:
            why = f"{quick.obstacle(self.gamma, link.channel)}. That does not mean unstable"
        return Judgement(link, "undecided", method, f"{why}. Without a given γ, sharper tests run")

    def _sharply(self, link: LinkGroup) -> bool:
        return not link.channel

    def _min_headway(self, link: LinkGroup) -> float | None:
        return quick.min_headway(self.pair, link.channel) if link.channel else HEADWAYS[0]

    def _max_mati(self, link: LinkGroup) -> float | None:
        return quick.max_mati(self.gamma, link.channel) if link.channel else LONGEST_RUN
