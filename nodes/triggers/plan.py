"""The settings of a sender's trigger and radio for a run. Times are in nanoseconds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.link import OutagePlan
from network.units import NEVER, SECOND
from nodes.triggers.rules import RULES
from nodes.triggers.transmitter import Transmitter
from nodes.user.contract import TriggerConfig
from nodes.user.hook import UserCode


@dataclass(frozen=True)
class TriggerPlan:
    """One vehicle's trigger: a built-in rule, or a user's code."""

    kind: str
    tick: int
    miet: int
    mati: int
    vehicle: int
    static_keys: tuple[float, float, float]
    """The static trigger's σ, ρ and deadband, which are passed to users' code."""
    state: bytes = b""
    """A built-in rule's state at the start of a run."""
    code: UserCode | None = None
    """The user's code, which runs in place of a built-in rule."""
    guard: bool = True
    """Whether the radio enforces the MIET and the MATI on `code`."""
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
        """The shortest possible interval between two packets."""
        return self.miet if self.guard or not self.code else self.tick


@dataclass(frozen=True)
class TransmitterPlan:
    """A trigger, and what its link does to the sender."""

    trigger: TriggerPlan
    mode: int
    """An index into MODES."""
    timeout: int
    """How long a lost packet keeps the sender busy."""
    outages: OutagePlan
    """The outages of the link that acknowledges, if any does."""
    has_one_link: bool = True
    """Whether the sender has only one link, and its receiver no other."""

    @cached_property
    def at_start(self) -> bytes:
        """The `Transmitter` with which every run begins. A study copies it many times."""
        trigger, array = self.trigger, Transmitter.array(1)
        new = array[0]
        new.vehicle, new.mode, new.timeout = trigger.vehicle, self.mode, self.timeout
        new.tick, new.miet, new.mati = trigger.tick, trigger.miet, trigger.mati
        new.next_tick = 0 if asks_every_tick(self) else trigger.miet
        new.free_at = new.miet_broken_at = new.mati_broken_at = NEVER
        new.guard, new.chooses_value = trigger.guard or not trigger.code, trigger.chooses_value
        new.uptime = trigger.uptime
        if not trigger.code:
            new.rule, state = list(RULES).index(trigger.kind), RULES[trigger.kind].state
            array["states"][state.__name__] = np.frombuffer(trigger.state, state.dtype)
        return array.tobytes()


def asks_every_tick(plan: TransmitterPlan) -> bool:
    """Whether the trigger is run by `ask_at_every_tick`, and not by `search_ahead`."""
    return bool(plan.trigger.code or RULES[plan.trigger.kind].should_send)
