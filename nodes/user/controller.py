"""Users' controllers in Python and in C. include/platoon_controller.h is the contract in C."""

import ctypes
import struct
from dataclasses import astuple, dataclass, replace
from numbers import Real
from typing import Any, Protocol

from network.units import Records
from nodes.user.call import MOST_PARAMS, NAME_SIZE, address_of
from nodes.user.controller_contract import ControllerConfig, ControllerSample, Received
from nodes.user.hook import Hook, UserCodeError, python_hook
from nodes.user.library import Library, zeroed_state
from nodes.user.modules import PythonClass, shown
from nodes.user.native import pack_params

METHOD = "command"
VERSION = 1
"""Of the header."""
SYMBOLS = tuple(f"platoon_controller_{name}" for name in ("version", "init", "command", "step"))

_CONFIG = struct.Struct(f"=iI5di4x{MOST_PARAMS * (NAME_SIZE + 8)}s")


class ControllerCode(Protocol):
    """A user's controller for one vehicle, ready to be started."""

    def bind(self, seed: int, call: Records) -> Hook:
        """Start it. `call` is an array of one `Call`, through which the kernel talks to it."""


@dataclass(frozen=True)
class PythonController:
    """A class with `command`, and the keyword arguments that it is built with."""

    source: PythonClass
    params: dict[str, Any]
    config: ControllerConfig

    def bind(self, seed: int, call: Records) -> Hook:
        """Build one vehicle's instance."""
        command, surroundings = self.source.build(self.params, seed, METHOD)
        config, read, answer = (
            replace(self.config, seed=seed),
            call["reading"].item,
            call["command"],
        )

        def decide() -> int:
            *own, ahead, leader = read()
            try:
                u = command(ControllerSample(*own, Received(*ahead), Received(*leader), config))  # type: ignore[call-arg]
                if is_number := isinstance(u, Real) and not isinstance(u, bool):
                    answer[0] = float(u)
            except BaseException as error:
                raise self.source.raised(error) from None
            if surroundings.faults:
                raise surroundings.faults[0]
            if not is_number:
                raise UserCodeError(f"returned {shown(u)}, which is not a number")
            return 0

        hook = python_hook(decide)
        hook.surroundings = surroundings
        return hook


@dataclass(frozen=True)
class NativeController:
    """A library with the header's two functions, and its `control.params`."""

    library: Library
    params: dict[str, float]
    config: ControllerConfig

    def bind(self, seed: int, call: Records) -> Hook:
        """Initialise one vehicle's state."""
        fields = *astuple(replace(self.config, seed=seed)), len(self.params)
        config = ctypes.create_string_buffer(_CONFIG.pack(*fields, pack_params(self.params)))
        with (surroundings := self.library.surroundings(seed)):
            loaded = self.library.load()
            if (version := loaded.constant("platoon_controller_version")) != VERSION:
                raise UserCodeError(
                    f"was built for version {version} of platoon_controller.h, and this release "
                    f"knows version {VERSION}. Rebuild it, or upgrade platoon-cosim"
                )
            memory = zeroed_state(loaded.constant("platoon_controller_state_size"))
            state = address_of(memory)
            if status := loaded.function("platoon_controller_init")(ctypes.c_void_p(state), config):
                raise UserCodeError(f"refused to start: platoon_controller_init returned {status}")
        step = loaded.function("platoon_controller_step")
        return Hook(step, state, surroundings, owned=(loaded, memory, config))
