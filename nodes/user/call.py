"""The records that the kernel and a user's trigger share, as in include/platoon_trigger.h."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from network.records import Struct, Structs
from network.units import Floats, Integers

MOST_PARAMS, MOST_SIGNALS, NAME_SIZE = 16, 8, 24


class RawSample(Struct):
    """`platoon_sample`: one tick's inputs."""

    time_ns: int
    since_sent_ns: int
    time: float
    since_sent: float
    u: float
    last_sent: float
    chi: float
    position: float
    speed: float
    acceleration: float
    busy: int
    output: int
    """The address of an `Output`."""


class Output(Struct):
    """`platoon_output`: what a trigger may say besides yes or no."""

    has_value: int
    value: float
    signal_count: int
    signals: Annotated[Floats, MOST_SIGNALS]
    names: Annotated[NDArray[np.uint8], MOST_SIGNALS * NAME_SIZE]


class Ticks(Struct):
    """`platoon_ticks` in tick_loop.c: the ticks at which to ask a trigger. Times are in ns."""

    motion: int
    heartbeat_time: int
    output: int
    """These three are addresses."""
    row_length: int
    index: int
    time: int
    """The first tick's column in the motion, and its time. The loop leaves the last one's."""
    last: int
    tick: int
    uptime: int
    sent_at: int
    busy: int
    last_sent: float


@dataclass(frozen=True)
class Forecast:
    """The coming ticks, and what the radio would do at them. Waits are in whole ticks."""

    MOTION: ClassVar = ("u", "chi", "position", "speed", "acceleration")

    motion: Floats
    """A row of MOTION for each tick."""
    in_outage: NDArray[np.bool_]
    is_logged: NDArray[np.bool_]
    """Whether the code's signals are needed after each tick."""
    waits: Integers
    """The radio's wait after each of the next packets, or -1 if that packet is lost."""
    wait: int
    """What is left of the present wait."""
    timeout: int
    """The wait after a lost packet."""
    acknowledged: float
    """What `last_sent` is once the radio is free."""


@dataclass(frozen=True)
class Call:
    """Where one vehicle's trigger finds its inputs and leaves its outputs: arrays of one."""

    sample: Structs[RawSample]
    output: Structs[Output]
    signals: tuple[str, ...] = ()
    guard: bool = False
    chooses_value: bool = False
    forecast: Callable[[int], Forecast] | None = None
    """Forecasts at most so many ticks. It is valid only for code whose answers the radio obeys."""

    def __post_init__(self) -> None:
        self.sample["output"] = address_of(self.output)
        name_signals(self.output, self.signals)


def name_signals(output: Structs[Output], signals: tuple[str, ...]) -> Floats:
    """Write the signals' names into an array of one output. Returns their values, NaN so far."""
    if signals:
        names = np.array([name.encode() for name in signals], f"S{NAME_SIZE}")
        output["names"][0, : names.nbytes] = names.view(np.uint8)
        output["signal_count"], output["signals"] = len(names), np.nan
    return np.asarray(output["signals"][0, : len(signals)])


def address_of(array: Any) -> int:
    """Where an array's memory begins."""
    return int(array.ctypes.data)
