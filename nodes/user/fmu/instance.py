"""Runs one instance of a Functional Mock-up Unit (FMU) in this process, through FMPy.

A call at time t sets the inputs, steps the FMU to the next call's time, and reads the outputs.
Neither FMI 2 nor FMI 3 allows a read between setting and stepping, so this is the one order in
which an answer can depend on the inputs of its own instant.
"""

import ctypes
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from network.units import SECOND
from nodes.user.fmu.model import TYPES, Model, Variable
from nodes.user.hook import UserCodeError

_DISCARD, _FATAL = 2, 4
"""Two of FMI's status codes."""
_last_error: deque[str] = deque(maxlen=1)
"""The last error that any FMU logged. FMPy allows only one logger in a process."""


def import_fmpy() -> Any:
    """Import FMPy, and keep the notice that it prints on some processors off standard output."""
    with redirect_stdout(sys.stderr):
        import fmpy.fmi2
        import fmpy.fmi3

    return fmpy


class Instance:
    """One instance of the FMU unpacked in `folder`. `values` are its parameters and settings."""

    def __init__(
        self, model: Model, folder: Path, name: str, values: Sequence[tuple[Variable, Any]]
    ) -> None:
        self._model, self._version, self._time = model, model.archive.version, 0
        self._failed_with, self._is_running = 0, False
        self._constant_inputs = [pair for pair in values if pair[0].is_input]
        self._fmu = _load(model, folder, name)
        with self._starting():
            if self._version == 2:
                self._fmu.instantiate(callbacks=_fmi2_callbacks())
            else:
                self._fmu.instantiate(logMessage=_log)
            self._set_once(pair for pair in values if not pair[0].is_input)
        outputs = dict(enumerate([*model.answers, *model.signals.values()]))
        self._setters = self._by_type("Set", model.inputs)
        self._getters, self._outputs = self._by_type("Get", outputs), [0.0] * len(outputs)

    def call(self, sample: Sequence[float]) -> list[float]:
        """Step the FMU on a sample, and return its outputs and then its logged signals.

        The first call also initialises the model, with that sample as its inputs.
        """
        if not self._is_running:
            self._initialise(sample)
        _last_error.clear()
        try:
            self._set(sample)
            for _ in range(self._model.steps_per_call):
                self._step()
            for get, values, conversions in self._getters:
                get()
                for value, (index, factor, offset) in zip(values, conversions, strict=True):
                    self._outputs[index] = factor * value + offset
        except UserCodeError:
            raise
        except Exception as error:
            raise self._failure("failed in a step", error) from None
        return self._outputs

    def close(self) -> None:
        """End the instance as far as its state allows, and unload its library."""
        if self._is_running and not self._failed_with:
            with suppress(Exception):  # its answers have all been given
                self._fmu.terminate()
        if self._failed_with != _FATAL:
            self._fmu.freeInstance()

    def _initialise(self, sample: Sequence[float]) -> None:
        with self._starting():
            if self._version == 2:
                self._fmu.setupExperiment(startTime=0.0)
            self._fmu.enterInitializationMode()
            self._set_once(self._constant_inputs)
            self._set(sample)
            self._fmu.exitInitializationMode()
        self._is_running = True

    def _step(self) -> None:
        flags = self._fmu.doStep(self._time / SECOND, self._model.step / SECOND)
        self._time += self._model.step
        if flags and (flags[1] or flags[2]):
            what = "asked to end the simulation" if flags[1] else "returned before its step's end"
            raise UserCodeError(f"failed in a step: the FMU {what}")

    def _set(self, sample: Sequence[float]) -> None:
        for put, values, conversions in self._setters:
            values[:] = [
                sample[index] if factor == 1 and not offset else (sample[index] - offset) / factor
                for index, factor, offset in conversions
            ]
            put()

    def _set_once(self, values: Iterable[tuple[Variable, Any]]) -> None:
        for variable, value in values:
            getattr(self._fmu, f"set{variable.type}")([variable.reference], [value])

    def _by_type(
        self, verb: str, variables: dict[int, Variable]
    ) -> list[tuple[Callable[[], int], Any, list[tuple[int, float, float]]]]:
        """For each FMI type: a call that sets or gets an array, the array, and its conversions.

        A conversion is a value's index in the sample or outputs, and its factor and offset to SI.
        """
        groups = []
        for kind in dict.fromkeys(variable.type for variable in variables.values()):
            own = {index: it for index, it in variables.items() if it.type == kind}
            c_type = ctypes.c_int if (self._version, kind) == (2, "Boolean") else TYPES[kind]
            references = (ctypes.c_uint * len(own))(*(it.reference for it in own.values()))
            values, counts = (c_type * len(own))(), [len(own)] if self._version == 3 else []
            function = getattr(self._fmu, f"fmi{self._version}{verb}{kind}")
            call = partial(function, self._fmu.component, references, len(own), values, *counts)
            conversions = [(index, it.factor, it.offset) for index, it in own.items()]
            groups.append((call, values, conversions))
        return list(groups)

    @contextmanager
    def _starting(self) -> Iterator[None]:
        _last_error.clear()
        try:
            yield
        except Exception as error:
            raise self._failure("refused to start", error) from None

    def _failure(self, what: str, error: Exception) -> UserCodeError:
        self._failed_with = getattr(error, "status", _FATAL)
        said = f', and the FMU said "{_last_error.pop():.500}"' if _last_error else ""
        return UserCodeError(f"{what}: {str(error).rstrip('.')}{said}")


def _load(model: Model, folder: Path, name: str) -> Any:
    archive = model.archive
    try:
        fmpy = import_fmpy()
        kind = fmpy.fmi2.FMU2Slave if archive.version == 2 else fmpy.fmi3.FMU3Slave
        with chdir("."):  # FMPy stays in the library's folder if loading fails
            return kind(
                guid=archive.token,
                modelIdentifier=archive.identifier,
                unzipDirectory=str(folder),
                instanceName=name,
            )
    except Exception as error:
        cause = str(error.__context__ or error).replace(str(folder), "").rstrip(".")
        raise UserCodeError(f"could not be loaded: {cause}") from None


def _log(*arguments: Any) -> None:
    """The logger of FMI 2 and of FMI 3, whose arguments end alike."""
    status, _, message = arguments[-3:]
    text = (message or b"").decode(errors="replace").strip()
    print(text, file=sys.stderr)
    if status >= _DISCARD:
        _last_error.append(" ".join(text.split()))


@cache
def _fmi2_callbacks() -> Any:
    fmi2 = import_fmpy().fmi2
    callbacks, logger = fmi2.fmi2CallbackFunctions(), fmi2.fmi2CallbackLoggerTYPE(_log)
    callbacks.logger = callbacks.kept_logger = logger
    callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
    callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
    if format_messages := getattr(fmi2, "addLoggerProxy", None):
        format_messages(ctypes.byref(callbacks))
    return callbacks
