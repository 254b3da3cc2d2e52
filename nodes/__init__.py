"""A vehicle: its dynamics, controller and trigger, and the process that runs them.

The names exported here are the contract for triggers and controllers written in Python.
"""

from nodes.user.contract import (
    Controller,
    ControllerConfig,
    ControllerSample,
    Received,
    Sample,
    Trigger,
    TriggerConfig,
)

__all__ = [
    "Controller",
    "ControllerConfig",
    "ControllerSample",
    "Received",
    "Sample",
    "Trigger",
    "TriggerConfig",
]
