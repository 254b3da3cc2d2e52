"""The whole platoon as one linear system, stepped by matrix exponentials, tick by tick."""

from functools import cache

import numpy as np
from scipy.linalg import expm


def solve(scenario, delays):
    """Returns the χ energies and each sender's sending times in ns. `delays[i][k]` is in ns."""
    p, trigger, mode = scenario.platoon, scenario.trigger, scenario.link.mode
    n, h = p.followers + 1, p.headway
    v, a, u, e, held = np.eye(5 * n).reshape(5, n, -1)
    dv = a - p.damping * v
    de = np.roll(v, 1, axis=0) - v - h * dv
    de[0] = 0
    chi = p.kp * e + p.kd * de + held
    if scenario.link.first == "ideal":
        chi[1] += u[0]
    flow = np.vstack([dv, (u - a) / p.actuator_lag, (chi - u) / h, de, 0 * held])
    nodes, weights = np.polynomial.legendre.leggauss(4)

    @cache
    def step(ns):
        inside = [chi @ expm(flow * ns * 1e-9 * (x + 1) / 2) for x in nodes]
        return expm(flow * ns * 1e-9), np.array(inside)

    def ns(seconds):
        return round(seconds * 1e9)

    tick, end = ns(scenario.tick), ns(scenario.duration)
    demands = {ns(time): value for time, value in scenario.leader.steps}
    x, energy, now = np.zeros(5 * n), np.zeros(n), 0
    sent = {i: [] for i in delays}
    last, newest, flying = np.zeros(n), [-1] * n, []

    def deliver():
        for packet in sorted(packet for packet in flying if packet[0] == now):
            flying.remove(packet)
            _, i, seq, value = packet
            if mode == "ideal-reset":
                value = last[i] = u[i] @ x
            if seq > newest[i]:
                newest[i], x[4 * n + i + 1] = seq, value

    while now < end:
        x[4 * n] = demands.get(now, x[4 * n])
        deliver()
        for i in sent if now % tick == 0 else ():
            elapsed, ui = now - (sent[i] or [0])[-1], u[i] @ x
            busy = mode != "broadcast" and any(packet[1] == i for packet in flying)
            threshold = trigger.sigma * (trigger.rho * ui**2 + (ui - chi[i] @ x) ** 2 / h**2)
            fires = trigger.kind == "static" and (last[i] - ui) ** 2 > threshold + 1e-12
            if not busy and elapsed >= ns(trigger.miet) and (elapsed >= ns(trigger.mati) or fires):
                flying.append((now + delays[i][len(sent[i])], i, len(sent[i]), ui))
                sent[i].append(now)
                last[i] = ui
                deliver()
        coming = [end, (now // tick + 1) * tick, *demands, *(packet[0] for packet in flying)]
        length = min(time for time in coming if time > now) - now
        across, inside = step(length)
        energy += weights @ (inside @ x) ** 2 * length * 1e-9 / 2
        x, now = across @ x, now + length
    return energy, sent
