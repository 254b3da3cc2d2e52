"""Loads and starts triggers and controllers in C or C++, which follow the headers in include/.

A `tick_loop` is a C function that calls a trigger at many ticks in a row.
"""

import ctypes
import re
import struct
import weakref
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from network.units import Records, nanoseconds
from nodes.system.native import CRandomState, load_copy, unload
from nodes.user.call import MOST_PARAMS, NAME_SIZE, Call, Output, address_of, name_signals
from nodes.user.contract import ControllerConfig, TriggerConfig
from nodes.user.elf import read_elf
from nodes.user.hook import CFunction, Hook, UserCodeError

INCLUDE = Path(__file__).parent.parent / "include"
TICK_LOOP = Path(__file__).with_name("tick_loop.c")
VERSIONS = {"trigger": 2, "controller": 2}
"""The headers' versions. Each only adds fields at the ends of the structs."""
TRIGGER_SYMBOLS = tuple(f"platoon_trigger_{name}" for name in ("version", "init", "should_send"))
CONTROLLER_SYMBOLS = tuple(
    f"platoon_controller_{name}" for name in ("version", "init", "command", "step")
)

_TRIGGER_CONFIG = struct.Struct(f"=2i3q4d{MOST_PARAMS * (NAME_SIZE + 8)}sI4x")
_CONTROLLER_CONFIG = struct.Struct(f"=iI5di4x{MOST_PARAMS * (NAME_SIZE + 8)}sQ")
_LOADER_SECTIONS = b".dynamic", b".got", b".data.rel.ro", b".init_array", b".fini_array"
_MAY_DRAW = re.compile(rb"s?rand(om)?|.rand48|dlm?open|dlv?sym")
"""The functions that use C's generators, and those by which code could find them at run time."""
_RUNTIME_LIBRARY = re.compile(rb"(ld|lib(c|m|mvec|dl|rt|pthread|gcc_s|stdc\+\+|c\+\+(abi)?))[.-]")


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
    return _TRIGGER_CONFIG.pack(*config_fields(config, params), pack_params(params), config.seed)


class _Loaded(NamedTuple):
    """A library in memory, with its functions and the bytes of state that they need."""

    library: ctypes.CDLL
    init: Any
    step: Any
    state_size: int
    tick_loop: int


@dataclass(frozen=True)
class Library:
    """The contents of a shared library."""

    contents: bytes
    origin: Path | None = None
    """Where it lies, if the user built it."""

    def start(self, role: str, step: str, config: bytes, seed: int) -> Hook:
        """Initialise a copy that no other vehicle or run has changed. `step` names its function."""
        with (context := CRandomState(seed) if self.may_draw else nullcontext()):
            loaded = self._load(role, step) if self._has_variables else _load_once(self, role, step)
            memory = ctypes.create_string_buffer(loaded.state_size + 128)
            state = -(-ctypes.addressof(memory) // 64) * 64  # aligned for any type
            settings = ctypes.create_string_buffer(config)
            if status := loaded.init(state, settings):
                raise UserCodeError(f"refused to start: platoon_{role}_init returned {status}")
        return Hook(
            loaded.step, state, context, (loaded, memory, settings), tick_loop=loaded.tick_loop
        )

    def _load(self, role: str, step: str) -> _Loaded:
        """A copy that stays in memory for as long as the result lives."""
        try:
            if self.origin:
                _load_dependencies(self.origin)
            library = load_copy(self.contents)
        except OSError as error:
            raise UserCodeError(f"could not be loaded: {error}") from None
        weakref.finalize(library, unload, library._handle, library._name).atexit = False

        def symbol(name: str) -> ctypes.c_uint32:
            try:
                return ctypes.c_uint32.in_dll(library, f"platoon_{role}_{name}")
            except ValueError:
                lacking = f"it lacks platoon_{role}_{name}"
                raise UserCodeError(f"could not be loaded: {lacking}") from None

        if not 1 <= (version := symbol("version").value) <= VERSIONS[role]:
            raise UserCodeError(
                f"was built for version {version} of platoon_{role}.h, and this release "
                f"knows version {VERSIONS[role]}. Rebuild it, or upgrade platoon-cosim"
            )
        init, function = (CFunction(ctypes.addressof(symbol(it))) for it in ("init", step))
        has_loop = hasattr(library, f"platoon_{role}_tick_loop")
        tick_loop = ctypes.addressof(symbol("tick_loop")) if has_loop else 0
        return _Loaded(library, init, function, symbol("state_size").value, tick_loop)

    @cached_property
    def may_draw(self) -> bool:
        """Whether the code may use C's random number generators, or call a library that may."""
        if not (elf := read_elf(self.contents)):
            return b"rand" in self.contents
        calls_others = not all(map(_RUNTIME_LIBRARY.match, elf.dependencies))
        return calls_others or any(map(_MAY_DRAW.fullmatch, elf.symbols))

    @cached_property
    def _has_variables(self) -> bool:
        """Loading a copy is slow, so vehicles share a library that has no global variables."""
        if self.origin or not (elf := read_elf(self.contents)):
            return True
        return any(not name.startswith(_LOADER_SECTIONS) for name in elf.writable_sections)


@dataclass(frozen=True)
class NativeCode:
    """A library with the header's two functions, and its `trigger.params`."""

    library: Library
    params: dict[str, float]

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Initialise one vehicle's state."""
        settings = pack_config(config, self.params)
        return self.library.start("trigger", "should_send", settings, config.seed)


@dataclass(frozen=True)
class NativeController:
    """A library with the header's two functions, and its `control.params`."""

    library: Library
    params: dict[str, float]
    config: ControllerConfig
    signals: tuple[str, ...] = ()

    def bind(self, seed: int, call: Records) -> Hook:
        """Initialise one vehicle's state."""
        output = Output.array(1)  # which from `signal_count` on is a `platoon_controller_signals`
        signals = self.signals, name_signals(output, self.signals)
        settings = self.packed_config(seed, address_of(output["signal_count"]))
        hook = self.library.start("controller", "step", settings, seed)
        hook.signals = signals
        return hook

    def packed_config(self, seed: int, signals_address: int = 0) -> bytes:
        """A `platoon_controller_config`."""
        fields = *(vars(self.config) | {"seed": seed}).values(), len(self.params)
        return _CONTROLLER_CONFIG.pack(*fields, pack_params(self.params), signals_address)


def needs_no_python(code: object) -> bool:
    """Whether compiled code can call a user's code with no step of Python between two vehicles.

    Code that draws random numbers does need one, to be given its own vehicle's stream.
    """
    return isinstance(code, NativeCode | NativeController) and not code.library.may_draw


_load_once = cache(Library._load)


@cache
def _load_dependencies(origin: Path) -> None:
    """Load the original, so that its copies find the libraries that lie beside it."""
    ctypes.CDLL(str(origin))
