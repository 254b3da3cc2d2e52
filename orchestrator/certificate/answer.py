"""The results that `certify` returns. docs/guide/certificate.md describes each field."""

from dataclasses import dataclass, field
from math import ceil, floor
from typing import Any

from orchestrator.certificate import Scope, Signal, Status
from orchestrator.theory.gamma import PaperTest


@dataclass(frozen=True)
class Exact:
    """The exact stability boundary if each link sent at its MATI, for the most demanding link."""

    min_headway: float | None
    max_mati: float | None
    peak_gain: float
    """The root of the worst mean squared gain. It is 1 for a stable link."""
    frequency: float
    """In Hz: where the gain peaks, or on a stable link where it would first rise above 1."""
    period: float | None
    """The time between packets, which a busy link can make longer than the MATI; or None."""


@dataclass(frozen=True)
class LinkAnswer:
    """The answer for the followers that share one kind of car, of car ahead and of link."""

    followers: tuple[int, ...]
    status: Status
    method: str | None
    signal: Signal = "chi"
    scope: Scope = "every input"
    peak_gain: float | None = None
    frequency: float | None = None
    """The frequency of `peak_gain` in Hz, if that gain is above 1."""
    min_headway: float | None = None
    """The least headway of these followers alone. It is None if all cars are alike."""
    headway_signal: Signal | None = None
    headway_frequency: float | None = None
    slow_sines_headway: float | None = None
    mean_response_headway: float | None = None


@dataclass(frozen=True)
class UntilLimit:
    """The answer for the same scenario without its limits, which holds until one is reached."""

    status: Status
    method: str | None
    max_mati: float | None
    min_headway: float | None


@dataclass(frozen=True)
class Certificate:
    """Whether any leader input grows down the string, why, and what to change.

    `status` is "certified", "unstable", "undecided" or "not covered", `method` names the test that
    says so, and `reason` and `advice` put it in words. `max_mati`, `min_headway` and `max_delay`,
    in seconds, are the best that any test proves. `exact` has the true boundary for periodic
    sending. The answer is about growth in `signal`, for the inputs that `scope` names.
    `peak_gain` is the worst pair's, and `head_to_tail_gain` the whole string's, where that is
    known. `headway_signal` and `headway_frequency`, in Hz, say what sets `min_headway`. Between
    unlike cars, `slow_sines_headway` is enough for sines up to 1 Hz, and `mean_response_headway`
    for the mean response, without the network's noise.

    Examples:
        >>> answer = certify("mine.toml")
        >>> answer.status, answer.method, round(answer.min_headway, 2)
        ('unstable', 'exact', 0.76)
    """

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
    method: str | None = None
    longest_interval: float | None = None
    exact: Exact | None = None
    links: tuple[LinkAnswer, ...] = ()
    until_limit: UntilLimit | None = None
    witness: str | None = None
    witness_caveat: str | None = None
    inputs: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    max_delay: float | None = None
    min_speed: float | None = None
    radio: dict[str, Any] | None = field(default=None, hash=False)
    signal: Signal = "chi"
    scope: Scope = "every input"
    claim: str | None = None
    peak_gain: float | None = None
    frequency: float | None = None
    head_to_tail_gain: float | None = None
    speed: float | None = None
    stable_speeds: tuple[tuple[float, float], ...] | None = None
    headway_signal: Signal | None = None
    headway_frequency: float | None = None
    slow_sines_headway: float | None = None
    mean_response_headway: float | None = None
    mean_response_head_to_tail_gain: float | None = None


@dataclass(frozen=True)
class DesignCase(Certificate):
    """The certificate of one point of a design map."""

    settings: dict[str, Any] = field(default_factory=dict, hash=False)
    """The values of the varied keys."""

    @property
    def figures(self) -> dict[str, Any]:
        """The results that the map's table shows, by column name."""
        names = "status", "min_headway", "max_mati", "max_delay", "min_speed"
        figures = {name: getattr(self, name) for name in names}
        gains = {"peak_gain": self.peak_gain, "head_to_tail_gain": self.head_to_tail_gain}
        exact = self.exact and self.exact.min_headway
        figures |= {"exact_min_headway": exact, "method": self.method} | gains
        further = ["headway_frequency", "slow_sines_headway", "mean_response_headway"]
        further += ["mean_response_head_to_tail_gain"]
        return figures | {name: getattr(self, name) for name in further}

    @property
    def rounded_figures(self) -> dict[str, Any]:
        """`figures`, with the headways rounded up and the MATI down to a millisecond."""
        figures = self.figures
        safely = {name: ceil for name in figures if name.endswith("_headway")}
        for name, rounded in (safely | {"max_mati": floor}).items():
            figures[name] = figures[name] and rounded(round(1000 * figures[name], 6)) / 1000
        return figures
