"""What the tests find on one link, in figures and in words."""

from math import pi
from typing import TYPE_CHECKING, Literal

from network.frozen import frozen
from orchestrator.certificate.links import LinkGroup

if TYPE_CHECKING:
    from orchestrator.certificate.witness import Witness

Status = Literal["certified", "unstable", "undecided", "not covered"]

WORST_FIRST: tuple[Status, ...] = ("unstable", "not covered", "undecided", "certified")

TESTS = {
    "exact": "the exact test",
    "any-trigger": "the test for any trigger that keeps its timers",
    "dynamic": "the dynamic trigger's proof",
    "real-packet": "the real-packet test",
    "paper": "the paper's delay test",
}
"""By `method`."""


@frozen
class Judgement:
    """`why` is a clause, to follow the status."""

    link: LinkGroup
    status: Status
    method: str | None
    why: str
    witness: "Witness | None" = None
    """One that runs have borne out."""


def certified(link: LinkGroup, method: str) -> Judgement:
    """The judgement that this test holds."""
    return Judgement(link, "certified", method, f"{TESTS[method]} holds")


def growth(gain: float, omega: float) -> str:
    """An input and its gain, with digits enough to tell that from 1."""
    digits = next((n for n in (4, 6, 9) if gain - 1 >= 10**-n), 12)
    return f"a leader input at {omega / (2 * pi):.3g} Hz has a gain of {gain:.{digits}f} in χ"


def sentence(judgements: list[Judgement]) -> str:
    """The answer for a whole string, from its judgements with the worst first."""
    worst, radios = judgements[0], sum(bool(found.link.channel) for found in judgements)
    if worst.status == "certified":
        # An ideal first link is worth no mention beside the others.
        named = [found for found in judgements if not found.link.is_ideal]
        whys = listing([found.why for found in named or judgements])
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


def listing(items: list[str]) -> str:
    """As "a, b and c", each once."""
    *others, last = dict.fromkeys(items)
    return f"{', '.join(others)} and {last}" if others else last
