"""What a sender is told before a run. Times are in nanoseconds."""

from dataclasses import dataclass
from functools import cached_property

from network.units import SECOND, Integers
from nodes.user.contract import TriggerConfig
from nodes.user.hook import UserCode

MODES = ("acknowledged", "broadcast", "ideal-reset")
ACKNOWLEDGED, BROADCAST, IDEAL_RESET = range(len(MODES))


@dataclass(frozen=True)
class TriggerPlan:
    """One vehicle's trigger: a built-in rule, or a user's code."""

    kind: str
    tick: int
    miet: int
    mati: int
    vehicle: int
    static_keys: tuple[float, float, float]
    """σ, ρ and the deadband, which users' code is told."""
    state: bytes = b""
    """A built-in rule's, at the start of a run."""
    code: UserCode | None = None
    """Runs in place of the rule."""
    guard: bool = True
    """Whether the radio holds `code` to the timers."""
    chooses_value: bool = False
    """Whether `code` may send something other than u."""
    signals: tuple[str, ...] = ()
    """The signals of its own that `code` logs."""
    uptime: int = 0
    """What the clock of `code` reads at the start of the run."""

    def config(self, headway: float, seed: int) -> TriggerConfig:
        """What `code` is told at its start."""
        tick, miet, mati = (time / SECOND for time in (self.tick, self.miet, self.mati))
        return TriggerConfig(self.vehicle, tick, miet, mati, headway, *self.static_keys, seed)

    @property
    def closest_sends(self) -> int:
        """No two packets are closer than this."""
        return self.miet if self.guard or not self.code else self.tick


@dataclass(frozen=True)
class RadioPlan:
    """A trigger, and what its link does to the sender."""

    trigger: TriggerPlan
    mode: int
    """An index into MODES."""
    timeout: int
    """How long a lost packet keeps the sender busy."""
    outages: Integers
    """Rows of (start, end): a packet sent in [start, end) is lost."""
    has_one_link: bool = True
    """Whether the sender has only one link, and its receiver no other."""

    @cached_property
    def at_start(self) -> bytes:
        """The `Transmitter` with which every run begins. A study copies it many times."""
        from nodes.triggers.transmitter import new_transmitter

        return new_transmitter(self).tobytes()
