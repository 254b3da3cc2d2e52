import numpy as np

from orchestrator import load_scenario
from orchestrator.theory.dissipation import Allowance
from orchestrator.theory.dynamic import allowance
from orchestrator.theory.pair import CarPair

TICK, TICKS, FINE = 0.02, 500, 16
PERIOD = 10
"""In ticks."""
PAIR = CarPair.of(load_scenario().platoon)


def integral(u, held, extra):
    """∫ℓ over one turn of periodic signals, in the frequency domain."""
    omega = 2 * np.pi * np.fft.fftfreq(len(u), TICK / FINE)
    omega[0] = 1e-9
    z = PAIR.responses(omega).radio * np.fft.fft(held - u)
    w, y = 1j * omega * np.fft.fft(u), z / (1j * omega)
    power = (1 + extra.z_squared) * abs(z) ** 2 - 2 * (w.conj() * y).real
    power -= (PAIR.headway**2 - extra.w_squared) * abs(w) ** 2
    return power.sum() * TICK / FINE / len(u)


def test_the_allowance_covers_what_the_sender_cannot_see():
    random, fine = np.random.default_rng(0), np.arange(TICKS * FINE)
    extra, shortfalls = allowance(PAIR, TICK, PERIOD * TICK), []
    for cycles in (1, 3, 10, 24, 499):
        u = np.sin(2 * np.pi * cycles * fine / len(fine) + random.uniform(0, 6))
        straight = np.interp(fine, fine[::FINE], u[::FINE], period=len(fine))
        sent = u[:: PERIOD * FINE]
        noticed = np.roll(np.repeat(sent, PERIOD * FINE), 8 * FINE)
        errors = np.roll(sent, 1) - sent
        # Each packet arrives as early as it can unnoticed, if that makes the integral worse.
        held, true = noticed, integral(u, noticed, Allowance())
        for k, value in enumerate(sent):
            earlier = held.copy()
            earlier[(k * PERIOD + 7) * FINE + 1 : (k * PERIOD + 8) * FINE] = value
            if (worse := integral(u, earlier, Allowance())) > true:
                held, true = earlier, worse
        assert true <= integral(straight, noticed, extra) + extra.each_send * errors @ errors
        shortfalls.append(true - integral(straight, noticed, Allowance()))
    assert max(shortfalls) > 0  # without it, the sender would count too little
