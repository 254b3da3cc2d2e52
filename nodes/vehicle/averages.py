"""Computes the measures that are moving averages, from samples of a car's motion."""

import numpy as np

from network.records import Structs
from network.units import SECOND
from nodes.plan import SIGNALS, logged_times
from nodes.vehicle.car import Car
from nodes.vehicle.metrics import MEASURES, Measure, Metrics, values_of
from nodes.vehicle.pieces import Piece
from nodes.vehicle.signals import sample_signals

INTERVAL = SECOND // 100
"""The nanoseconds between samples, whatever the log's interval."""


class Average:
    """One such measure of one car. Before t = 0 it is taken to have kept its first speed."""

    def __init__(self, measure: Measure, car: Car) -> None:
        assert measure.moving_average
        self._measure, self._mean, self._car = measure, measure.moving_average, car.record
        at_start = car.cruise + car.start.v if self._mean.signal == "speed" else 0.0
        self._recent = np.full(round(self._mean.seconds * SECOND / INTERVAL), at_start)

    def add(
        self, pieces: Structs[Piece], window: tuple[int, int, int], metrics: Structs[Metrics]
    ) -> None:
        """`window` has its start, its end and the run's end. `metrics` is an array of one."""
        if not (times := logged_times(*window, INTERVAL)):
            return
        signals = np.empty((len(SIGNALS), len(times)))
        sample_signals(self._car, pieces, times.start, times.step, signals, False)
        samples = np.append(self._recent, signals[SIGNALS.index(self._mean.signal)])
        self._recent = samples[len(times) :]
        rates = (samples[-len(times) :] - samples[: len(times)]) / self._mean.seconds
        values, so_far = self._mean.size(rates), values_of(self._measure, metrics)
        if (largest := values.max()) > so_far[0]:
            so_far[0] = largest
            metrics["times"][0, MEASURES.index(self._measure)] = times[values.argmax()] / SECOND
