"""The platoon in absolute positions, by SciPy's ODE solver, with triggers in continuous time."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

STEPS = ((5, 1), (10, 0), (20, -1), (25, 0))


@dataclass
class Platoon:
    """Vehicle parameters are numbers, or arrays with the leader first."""

    vehicles: int = 4
    h: float = 0.6
    tau: float = 0.1
    alpha: float = 0.1
    kp: float = 0.2
    kd: float = 0.7
    most: float = np.inf
    least: float = -np.inf
    no_reversing: bool = False
    cruise: float = 20.0
    steps: tuple = STEPS
    mode: str = "acknowledged"
    delay: float = 0.05
    sigma: float | None = 0.01
    miet: float = 0.01
    mati: float = 0.2
    sent: list = field(default_factory=list)

    def signals(self, y):
        """y holds the rows q, speed, a, u and energy; q leaves out lengths and standstill gaps."""
        q, speed, a, u, _ = y.reshape(5, -1)
        acceleration = np.clip(a - self.alpha * (speed - self.cruise), self.least, self.most)
        acceleration = np.where(self.resting, 0, acceleration)
        e = np.roll(q, 1) - q - self.h * speed
        de = np.roll(speed, 1) - speed - self.h * acceleration
        chi = self.kp * e + self.kd * de + np.roll(self.held, 1)
        chi[1] += u[0]
        chi[0], e[0] = self.demand, 0
        return speed, acceleration, a, u, chi, e

    def flow(self, t, y):
        speed, acceleration, a, u, chi, _ = self.signals(y)
        return np.concatenate([speed, acceleration, (u - a) / self.tau, (chi - u) / self.h, chi**2])

    def excess(self, y, i):
        *_, u, chi, _ = self.signals(y)
        threshold = self.sigma * (0.04 * u**2 + ((u - chi) / self.h) ** 2) + 1e-12
        return (self.last[i] - u[i]) ** 2 - threshold[i]

    def push(self, y):
        _, speed, a, *_ = y.reshape(5, -1)
        return a - self.alpha * (speed - self.cruise)

    def is_free(self, t, i):
        busy = self.mode != "broadcast" and any(sender == i for _, sender, _ in self.flying)
        return t >= self.sent_at[i] + self.miet - 1e-12 and not busy

    def jump(self, t, y, crossed):
        n = self.vehicles
        self.demand = ([0] + [value for time, value in self.steps if time <= t + 1e-12])[-1]
        for i in range(n):
            if i > 1:
                self.deliver(t, i - 1, y[3 * n + i - 1])
            if ("rest", i) in crossed:
                self.resting[i], y[n + i] = not self.resting[i], 0
            if 0 < i < n - 1:
                self.deliver(t, i, y[3 * n + i])
                due = t >= self.sent_at[i] + self.mati - 1e-12 or ("fire", i) in crossed
                if self.is_free(t, i) and (due or (self.sigma and self.excess(y, i) > 0)):
                    self.sent_at[i], self.last[i] = t, y[3 * n + i]
                    self.flying.append((t + self.delay, i, self.last[i]))
                    self.sent.append((i, t))

    def deliver(self, t, i, u):
        for packet in [p for p in self.flying if p[1] == i and p[0] <= t + 1e-12]:
            self.flying.remove(packet)
            self.held[i] = packet[2]
            if self.mode == "ideal-reset":
                self.held[i] = self.last[i] = u

    def watches(self, t):
        n, watches = self.vehicles, {}
        for i in range(n):
            if self.sigma and 0 < i < n - 1 and self.is_free(t, i):
                watches["fire", i] = lambda t, y, i=i: self.excess(y, i)
            if self.no_reversing and self.resting[i]:
                watches["rest", i] = lambda t, y, i=i: self.push(y)[i] - 1e-10
            elif self.no_reversing:
                watches["rest", i] = lambda t, y, i=i: -y[n + i] - 1e-14
        for watch in watches.values():
            watch.terminal, watch.direction = True, 1
        return watches

    def solve(self, duration, times=()):
        """Returns the χ energies, and the speeds and spacing errors at `times`."""
        n = self.vehicles
        self.held, self.last, self.sent_at = np.zeros((3, n))
        self.resting, self.flying = np.zeros(n, bool), []
        q = -np.cumsum(np.ones(n) * self.h * self.cruise)
        t, y = 0.0, np.concatenate([q, np.full(n, self.cruise), np.zeros(3 * n)])
        crossed, speeds, errors = [], [], []
        while t < duration - 1e-9:
            self.jump(t, y, crossed)
            timers = [*self.sent_at[1:-1] + self.miet, *self.sent_at[1:-1] + self.mati]
            known = [duration, *timers, *(s[0] for s in self.steps), *(p[0] for p in self.flying)]
            watches = self.watches(t)
            path = solve_ivp(
                self.flow,
                (t, min(time for time in known if time > t + 1e-12)),
                y,
                "DOP853",
                events=list(watches.values()),
                dense_output=len(times) > 0,
                rtol=1e-11,
                atol=1e-12,
            )
            crossed = [key for key, hits in zip(watches, path.t_events, strict=True) if len(hits)]
            t, y = path.t[-1], path.y[:, -1].copy()
            while len(speeds) < len(times) and times[len(speeds)] <= t + 1e-9:
                speed, *_, e = self.signals(path.sol(times[len(speeds)]))
                speeds.append(speed)
                errors.append(e)
        return y[4 * n :], np.array(speeds), np.array(errors)
