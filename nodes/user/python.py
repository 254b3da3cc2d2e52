"""A trigger written as a Python class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.user.call import Call
from nodes.user.contract import Sample, TriggerConfig
from nodes.user.hook import Hook, UserCodeError, python_hook
from nodes.user.modules import PythonClass, shown


@dataclass(frozen=True)
class PythonCode:
    """A class with `should_send`, and the keyword arguments that it is built with."""

    source: PythonClass
    params: dict[str, Any]

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Build one vehicle's instance."""
        should_send, surroundings = self.source.build(self.params, config.seed, "should_send")
        read, outputs, faults = np.asarray(call.sample).item, _Outputs(call), surroundings.faults

        def decide() -> int:
            fields = read()
            try:
                answer = should_send(Sample(*fields[2:-2], bool(fields[-2]), config, outputs))  # type: ignore[call-arg]
            except BaseException as error:
                raise self.source.raised(error) from None
            if faults:
                raise faults[0]
            if isinstance(answer, int | np.bool_ | np.integer) and answer in (0, 1):
                return int(answer)
            raise UserCodeError(f"returned {shown(answer)}, which is not True or False")

        hook = python_hook(decide)
        hook.surroundings = surroundings
        return hook


class _Outputs:
    def __init__(self, call: Call) -> None:
        self._has_value, self._value = call.output["has_value"], call.output["value"]
        self._signals = call.output["signals"][0]
        self._places = {name: n for n, name in enumerate(call.signals)}

    def choose_value(self, value: float) -> None:
        self._has_value[0], self._value[0] = 1, float(value)

    def log(self, name: str, value: float) -> None:
        if name in self._places:
            self._signals[self._places[name]] = float(value)
