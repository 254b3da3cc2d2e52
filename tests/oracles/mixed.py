"""A string of any controllers, with delays, car after car by Heun's method on a fine grid.

Every delay, period and step of the leader must lie on the grid. Packets are broadcast every
`beat` seconds and all take `latency`.
"""

from dataclasses import dataclass, field
from math import inf, sqrt

import numpy as np


@dataclass
class Car:
    """The fields are scenario keys."""

    controller: str = "cacc"
    headway: float = 0.8
    actuator_lag: float = 0.2
    damping: float = 0.1
    kp: float = 0.2
    kd: float = 0.7
    standstill_gap: float = 2.5
    max_braking: float = inf
    actuator_delay: float = 0.0
    sensor_delay: float = 0.0
    initial_gap_error: float = 0.0
    initial_speed_error: float = 0.0
    period: float = 0.01
    params: dict = field(default_factory=dict)


def steady_gap(car, law, speed):
    linear = car.standstill_gap + car.headway * speed
    if law == "idm":
        return linear / np.sqrt(1 - (speed / car.params.get("desired_speed", 40)) ** 4)
    return car.params.get("spacing", 5) + 0 * speed if law == "path" else linear


def sampled(car, law, gap, dv, v, ahead, leader):
    h, r, get = car.headway, car.standstill_gap, car.params.get
    if law == "rajamani":
        return (dv + get("lambda", 0.1) * (gap - r - h * v)) / h
    if law == "linear-acc":
        return get("k1", 0.23) * (gap - r - h * v) + get("k2", 0.07) * dv
    if law == "idm":
        a, b = get("acceleration", 1), get("deceleration", 1.5)
        s = r + max(0, h * v - v * dv / (2 * sqrt(a * b)))
        return a * (1 - (v / get("desired_speed", 40)) ** 4 - (s / gap) ** 2)
    c, xi, w = get("c", 0.5), get("xi", 1), get("omega", 0.2)
    q = xi + sqrt(xi**2 - 1)
    feedback = (2 * xi - c * q) * w * (ahead[1] - v) + c * q * w * (leader[1] - v)
    return (1 - c) * ahead[0] + c * leader[0] + feedback + w**2 * (gap - get("spacing", 5))


@dataclass
class String:
    cars: list
    steps: list
    cruise: float = 20.0
    beat: float = 0.1
    latency: float = 0.03
    dt: float = 1e-3

    def ticks(self, seconds):
        return round(seconds / self.dt)

    def solve(self, duration):
        """Each car's speed, u, gap and spacing error at every grid point."""
        done = []
        for _ in self.cars:
            done.append(self.drive(done, self.ticks(duration)))
        return {
            name: np.array([car[name] for car in done]).T for name in done[0] if name != "sends"
        }

    def heard(self, sender, k):
        sent = (k - self.ticks(self.latency)) // self.ticks(self.beat) * self.ticks(self.beat)
        return (
            (sender["sends"][sent], sender["speed"][sent]) if sent > 0 else (0, sender["speed"][0])
        )

    def drive(self, done, count):
        i, dt = len(done), self.dt
        car, law = self.cars[i], self.cars[i].controller if i else "driver"
        if i > 1 and self.cars[i - 1].controller in ("idm", "linear-acc"):
            law = {"cacc": "acc", "path": "rajamani"}.get(law, law)
        has_no_lag, is_held = law in ("idm", "linear-acc"), law not in ("cacc", "acc", "driver")
        late = self.ticks(car.actuator_delay + car.params.get("reaction_time", 0))
        stale, ahead = self.ticks(car.sensor_delay), done[-1]["speed"] if i else [0] * (count + 2)
        speed, u, gap, a = ([0.0] * (count + 2) for _ in range(4))
        speed[0] = self.cruise + car.initial_speed_error
        gap[0] = steady_gap(car, law, self.cruise) + car.initial_gap_error

        def sensed(k):
            k = max(k - stale, 0)
            return gap[k], ahead[k] - speed[k]

        def rates(k, since):
            """At grid point k, with the inputs that have been held since the point `since`."""
            applied = u[(since if is_held else k) - late] if since >= late else 0.0
            push = applied if has_no_lag else a[k] - car.damping * (speed[k] - self.cruise)
            dv = max(push, -car.max_braking)
            if law == "driver":
                chi = [0, *(value for time, value in self.steps if self.ticks(time) <= since)][-1]
            else:
                seen, closing = sensed(k)
                e, de = seen - steady_gap(car, law, speed[k]), closing - car.headway * dv
                chi = car.kp * e + car.kd * de + (law == "cacc") * self.heard(done[-1], since)[0]
            du = 0.0 if is_held else (chi - u[k]) / car.headway
            return dv, du, ahead[k] - speed[k], (applied - a[k]) / car.actuator_lag

        for k in range(count + 1):
            if is_held and k % self.ticks(car.period) == 0:
                packets = self.heard(done[-1], k), self.heard(done[0], k)
                u[k] = sampled(car, law, *sensed(k), speed[k], *packets)
            first = rates(k, k)
            for state, rate in zip((speed, u, gap, a), first, strict=True):
                state[k + 1] = state[k] + dt * rate
            for state, one, two in zip((speed, u, gap, a), first, rates(k + 1, k), strict=True):
                state[k + 1] = state[k] + dt * (one + two) / 2
        error = np.array(gap) - steady_gap(car, law, np.array(speed))
        sends = [0.0, *u[:-1]] if is_held else u  # a command comes after its instant's beacon
        return {"sends": sends, "speed": speed, "u": u, "gap": gap, "spacing_error": error}
