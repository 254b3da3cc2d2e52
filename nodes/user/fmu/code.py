"""Connects a Functional Mock-up Unit (FMU) to a vehicle, as its trigger or its controller.

docs/guide/fmus.md describes the ports. `call` holds one call's inputs and outputs. A model's
`answers` are its outputs other than logged signals.
"""

from dataclasses import dataclass, replace

import numpy as np

from network.units import Records
from nodes.user.call import Call
from nodes.user.contract import ControllerConfig, TriggerConfig
from nodes.user.fmu.hosting import IsolatedInstance
from nodes.user.fmu.model import FLOATS, Model, integer_range
from nodes.user.hook import Hook, UserCodeError, python_hook


@dataclass(frozen=True)
class FmuCode:
    """A trigger that is an FMU. Its output port `send` is 1 to send a packet."""

    model: Model

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Make one vehicle's instance."""
        fmu, read = _start(self.model, "trigger", config), np.asarray(call.sample).item
        answers = len(self.model.answers)
        has_value, value = call.output["has_value"], call.output["value"]
        signals = call.output["signals"][0, : len(call.signals)]

        def decide() -> int:
            outputs = fmu.call(read()[2:-1])
            if outputs[0] not in (0, 1):
                raise UserCodeError(f"gave send = {outputs[0]:g}, which is not 0 or 1")
            if answers > 1:
                has_value[0], value[0] = 1, outputs[1]
            if len(signals):
                signals[:] = outputs[answers:]
            return int(outputs[0])

        return python_hook(decide, context=fmu.random_state)


@dataclass(frozen=True)
class FmuController:
    """A controller that is an FMU. Its output port `command` is the desired acceleration."""

    model: Model
    config: ControllerConfig

    def bind(self, seed: int, call: Records) -> Hook:
        """Make one vehicle's instance."""
        fmu = _start(self.model, "controller", replace(self.config, seed=seed))
        read, command = call["reading"].item, call["command"]
        names, signals = tuple(self.model.signals), np.full(len(self.model.signals), np.nan)

        def decide() -> int:
            *own, ahead, leader = read()
            outputs = fmu.call((*own, *ahead, *leader))
            command[0] = outputs[0]
            if names:
                signals[:] = outputs[1:]
            return 0

        return python_hook(decide, context=fmu.random_state, signals=(names, signals))


def _start(model: Model, role: str, config: TriggerConfig | ControllerConfig) -> IsolatedInstance:
    """Make an instance with the scenario's params, and the settings in the model's units."""
    values = list(model.params)
    for port, variable in model.settings.items():
        value = getattr(config, port)
        if variable.type in FLOATS:
            value = (value - variable.offset) / variable.factor
        elif port == "seed":
            value %= integer_range(variable.type).stop
        elif value not in integer_range(variable.type):
            raise UserCodeError(f"refused to start: {port} = {value} does not fit {variable.type}")
        values.append((variable, value))
    return IsolatedInstance(model, f"{role}_{config.vehicle}", values, config.seed)
