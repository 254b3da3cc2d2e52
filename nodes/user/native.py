"""A trigger written in C, against include/platoon_trigger.h."""

import ctypes
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from network.units import Record, nanoseconds
from nodes.user.contract import TriggerConfig
from nodes.user.hook import MOST_PARAMS, NAME_SIZE, Hook, TriggerError

INCLUDE = Path(__file__).parent.parent / "include"
VERSION = 1
SYMBOLS = tuple(f"platoon_trigger_{name}" for name in ("version", "init", "should_send"))

PARAM = np.dtype([("name", f"S{NAME_SIZE}"), ("value", "f8")])
CONFIG = np.dtype(
    [
        *[(name, "i4") for name in ("vehicle", "param_count")],
        *[(name, "i8") for name in ("tick_ns", "miet_ns", "mati_ns")],
        *[(name, "f8") for name in ("headway", "sigma", "rho", "deadband")],
        ("params", PARAM, (MOST_PARAMS,)),
    ]
)


def config_fields(config: TriggerConfig, params: dict[str, float]) -> tuple[float, ...]:
    """The fields of `platoon_config` that come before its params."""
    timers = map(nanoseconds, (config.tick, config.miet, config.mati))
    rule = config.headway, config.sigma, config.rho, config.deadband
    return config.vehicle, len(params), *timers, *rule


@dataclass(frozen=True)
class NativeCode:
    library: Path | bytes
    """A shared library, or the contents of one that we compiled."""
    params: dict[str, float]

    def bind(self, config: TriggerConfig, sample: Record) -> Hook:
        library = _load(self.library)
        named = [(name.encode(), value) for name, value in self.params.items()]
        named += [(b"", 0.0)] * (MOST_PARAMS - len(named))
        settings = np.array([(*config_fields(config, self.params), named)], CONFIG)
        size = ctypes.c_uint32.in_dll(library, "platoon_trigger_state_size").value
        memory = np.zeros(size + 64, np.uint8)
        state = memory.ctypes.data + -memory.ctypes.data % 64
        pointers = ctypes.c_void_p(state), ctypes.c_void_p(settings.ctypes.data)
        if status := library.platoon_trigger_init(*pointers):
            raise TriggerError(f"refused to start: platoon_trigger_init returned {status}")
        return Hook(library.platoon_trigger_should_send, state, owned=(memory, settings))


@cache
def _load(source: Path | bytes) -> ctypes.CDLL:
    try:
        if isinstance(source, Path):
            library = ctypes.CDLL(str(source))
        else:
            with tempfile.NamedTemporaryFile(suffix=".so") as file:
                file.write(source)
                file.flush()
                library = ctypes.CDLL(file.name)
        version = ctypes.c_uint32.in_dll(library, SYMBOLS[0]).value
        for symbol in SYMBOLS:
            getattr(library, symbol)
    except (OSError, ValueError, AttributeError) as error:
        raise TriggerError(f"could not be loaded: {error}") from None
    if not 1 <= version <= VERSION:
        raise TriggerError(
            f"was built for version {version} of platoon_trigger.h, and this release knows "
            f"version {VERSION}. Rebuild it, or upgrade platoon-cosim"
        )
    return library
