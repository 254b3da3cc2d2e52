"""Starts and calls triggers and controllers that are written as Python classes."""

import traceback
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from network.records import Structs
from network.units import Records
from nodes.user.call import Call, Output, name_signals
from nodes.user.contract import ControllerConfig, ControllerSample, Received, Sample, TriggerConfig
from nodes.user.hook import Hook, UserCodeError, python_hook
from nodes.user.modules import Files, VehicleContext, load


@dataclass(frozen=True)
class PythonClass:
    """A class in a user's file. The file is run once in each process."""

    path: Path
    name: str
    digest: int
    """Changes with the file and its helpers, so that a long-lived process sees an edit."""
    files: Files

    def start(
        self, params: dict[str, Any], seed: int, method: str, step: Callable[[Any], int]
    ) -> Hook:
        """Build an instance. The hook calls `step` with that instance's `method`."""
        try:
            module, folder = load(self.path, self.digest, self.files)
            with (context := VehicleContext(folder, seed)):
                bound = getattr(getattr(module, self.name)(**deepcopy(params)), method)
        except BaseException as error:
            raise UserCodeError(f"could not be built: it {self._raised(error)}") from None
        if faults := folder.faults:
            raise faults[0]

        def call() -> int:
            try:
                answer = step(bound)
            except UserCodeError as error:
                raise faults[0] if faults else error from None
            except BaseException as error:
                raise self._raised(error) from None
            if faults:
                raise faults[0]
            return answer

        return python_hook(call, context=context)

    def _raised(self, error: BaseException) -> UserCodeError:
        """Describe an exception, with the last line of the user's code in its traceback."""
        frames = [(Path(f.filename), f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        own = [f for f in frames if f[0].parent == self.path.parent or f[0] in self.files.copied]
        where = f" ({own[-1][0].name}, line {own[-1][1]})" if own else ""
        what = traceback.format_exception_only(error)[-1].strip()
        return UserCodeError(f"raised {what:.1000}{where}")


@dataclass(frozen=True)
class PythonCode:
    """A class with `should_send`, and the keyword arguments that it is built with."""

    source: PythonClass
    params: dict[str, Any]

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Build one vehicle's instance."""
        read, outputs = np.asarray(call.sample).item, _Outputs(call.output, call.signals)

        def decide(should_send: Any) -> int:
            fields = read()
            answer = should_send(Sample(*fields[2:-2], bool(fields[-2]), config, outputs))  # type: ignore[call-arg]
            if isinstance(answer, int | np.bool_ | np.integer) and answer in (0, 1):
                return int(answer)
            raise _wrong_answer(answer, "True or False")

        return self.source.start(self.params, config.seed, "should_send", decide)


@dataclass(frozen=True)
class PythonController:
    """A class with `command`, and the keyword arguments that it is built with."""

    source: PythonClass
    params: dict[str, Any]
    config: ControllerConfig
    signals: tuple[str, ...] = ()

    def bind(self, seed: int, call: Records) -> Hook:
        """Build one vehicle's instance."""
        config, read = replace(self.config, seed=seed), call["reading"].item
        answer, output = call["command"], Output.array(1)
        values, outputs = name_signals(output, self.signals), _Outputs(output, self.signals)

        def decide(command: Any) -> int:
            *own, ahead, leader = read()
            packets = Received(*ahead), Received(*leader)
            u = command(ControllerSample(*own, *packets, config, outputs))  # type: ignore[call-arg]
            if not isinstance(u, Real) or isinstance(u, bool):
                raise _wrong_answer(u, "a number")
            answer[0] = float(u)
            return 0

        hook = self.source.start(self.params, seed, "command", decide)
        return replace(hook, signals=(self.signals, values))


def _wrong_answer(answer: object, wanted: str) -> UserCodeError:
    """Say what users' code returned, without running any more of it."""
    is_plain = answer is None or isinstance(answer, int | float | str)
    shown = f"{answer!r:.60}" if is_plain else f"a {type(answer).__name__}"
    return UserCodeError(f"returned {shown}, which is not {wanted}")


class _Outputs:
    def __init__(self, output: Structs[Output], signals: tuple[str, ...]) -> None:
        self._has_value, self._value = output["has_value"], output["value"]
        self._signals = output["signals"][0]
        self._indices = {name: n for n, name in enumerate(signals)}

    def choose_value(self, value: float) -> None:
        self._has_value[0], self._value[0] = 1, float(value)

    def log(self, name: str, value: float) -> None:
        if name in self._indices:
            self._signals[self._indices[name]] = float(value)
