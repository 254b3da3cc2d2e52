"""A trigger written in C or C++, against include/platoon_trigger.h."""

import ctypes
import struct
from dataclasses import dataclass
from pathlib import Path

from network.units import nanoseconds
from nodes.user.call import MOST_PARAMS, NAME_SIZE, Call, address_of
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, UserCodeError
from nodes.user.library import Library, zeroed_state

INCLUDE = Path(__file__).parent.parent / "include"
VERSION = 2
"""Of the header. Each version only adds fields at the ends of its structs."""
SYMBOLS = tuple(f"platoon_trigger_{name}" for name in ("version", "init", "should_send"))

_CONFIG = struct.Struct(f"=2i3q4d{MOST_PARAMS * (NAME_SIZE + 8)}sI4x")


def config_fields(config: TriggerConfig, params: dict[str, float]) -> tuple[float, ...]:
    """The fields of `platoon_config` that come before its params."""
    timers = map(nanoseconds, (config.tick, config.miet, config.mati))
    rule = config.headway, config.sigma, config.rho, config.deadband
    return config.vehicle, len(params), *timers, *rule


def pack_params(params: dict[str, float], byte_order: str = "=") -> bytes:
    """An array of `platoon_param`."""
    layout = f"{byte_order}{NAME_SIZE}sd"
    return b"".join(struct.pack(layout, name.encode(), value) for name, value in params.items())


def pack_config(config: TriggerConfig, params: dict[str, float]) -> bytes:
    """A `platoon_config`."""
    return _CONFIG.pack(*config_fields(config, params), pack_params(params), config.seed)


@dataclass(frozen=True)
class NativeCode:
    """A library with the header's two functions, and its `trigger.params`."""

    library: Library
    params: dict[str, float]

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Initialise one vehicle's state."""
        with (surroundings := self.library.surroundings(config.seed)):
            loaded = self.library.load()
            if not 1 <= (version := loaded.constant("platoon_trigger_version")) <= VERSION:
                raise UserCodeError(
                    f"was built for version {version} of platoon_trigger.h, and this release "
                    f"knows version {VERSION}. Rebuild it, or upgrade platoon-cosim"
                )
            memory = zeroed_state(loaded.constant("platoon_trigger_state_size"))
            state = address_of(memory)
            settings = ctypes.create_string_buffer(pack_config(config, self.params))
            if status := loaded.function("platoon_trigger_init")(ctypes.c_void_p(state), settings):
                raise UserCodeError(f"refused to start: platoon_trigger_init returned {status}")
        should_send = loaded.function("platoon_trigger_should_send")
        return Hook(should_send, state, surroundings, owned=(loaded, memory, settings))
