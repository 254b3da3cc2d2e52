"""Judging a string's links by the quick tests. `sharp_judge` adds the others."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import floor

from orchestrator.certificate import quick
from orchestrator.certificate.cover import Gap
from orchestrator.certificate.judgement import TESTS, Judgement, certified
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory.gamma import proven_gamma
from orchestrator.theory.pair import CarPair


class Judge(ABC):
    """Decides each link of a scenario, and finds how far the MATI and the headway could go."""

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

    def gap(self, link: LinkGroup) -> Gap | None:
        """What keeps the link from being judged, if anything does."""
        return link.gap(self.pair)

    @abstractmethod
    def decide(self, link: LinkGroup) -> Judgement:
        """The answer for a link with no gap."""

    def min_headway(self, links: list[LinkGroup]) -> float | None:
        """The least headway at which every link is proven, or None."""
        leasts = [self._min_headway(link) for link in links]
        if None in leasts:
            return None
        least = max(filter(None, leasts))
        return least if self.holds_at_headway(links, least) else None

    def max_mati(self, links: list[LinkGroup]) -> float | None:
        """The longest MATI at which every link is proven, or None."""
        mosts = [self._max_mati(link) for link in links]
        if None in mosts:
            return None
        most = min(filter(None, mosts))
        others = [link for link, own in zip(links, mosts, strict=True) if own != most]
        return most if self.holds_at_mati(others, self.settable(most)) else None

    def holds_at_headway(self, links: list[LinkGroup], headway: float) -> bool:
        """Whether every link is proven at a headway that is no shorter than its least."""
        return True

    def holds_at_mati(self, links: list[LinkGroup], mati: float) -> bool:
        """Whether every link would be proven with this MATI."""
        return all(self._holds(link.with_mati(mati)) for link in links)

    def settable(self, mati: float) -> float:
        """Rounded down to whole ticks."""
        return round(floor(round(mati / self.scenario.tick, 6)) * self.scenario.tick, 9)

    def _quickly(self, link: LinkGroup) -> Judgement | None:
        if self._passes_u_on(link):
            return certified(link, "exact")
        channel = link.channel
        if channel and quick.applies(self.pair, link) and quick.holds(self.gamma, channel):
            return certified(link, quick.method(channel))
        return None

    def _passes_u_on(self, link: LinkGroup) -> bool:
        """Whether χ is simply the u ahead, as on an ideal link with no dead time."""
        return link.is_ideal and not self.pair.has_delays

    def _holds(self, link: LinkGroup) -> bool:
        return self._quickly(link) is not None

    def _min_headway(self, link: LinkGroup) -> float | None:
        return quick.min_headway(self.pair, link.channel) if link.channel else HEADWAYS[0]

    def _max_mati(self, link: LinkGroup) -> float | None:
        return quick.max_mati(self.gamma, link.channel) if link.channel else LONGEST_RUN


class QuickJudge(Judge):
    """For `run` and `study`, which must start at once. It never says "unstable"."""

    def decide(self, link: LinkGroup) -> Judgement:
        if link.dynamic_design(self.pair):  # which planning has already made
            return certified(link, "dynamic")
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

    def gap(self, link: LinkGroup) -> Gap | None:
        if self._passes_u_on(link) or quick.applies(self.pair, link):
            return None
        return Gap("gamma", "this link at a given γ, which only the quick tests take")

    def decide(self, link: LinkGroup) -> Judgement:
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
