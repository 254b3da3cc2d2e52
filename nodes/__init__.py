"""A vehicle: its dynamics, CACC law and trigger, and the process that runs them.

The names exported here are the contract for triggers written in Python.
"""

from nodes.user.contract import Sample, Trigger, TriggerConfig

__all__ = ["Sample", "Trigger", "TriggerConfig"]
