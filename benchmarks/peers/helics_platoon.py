"""The same platoon as 16 HELICS federate processes, at a 10 ms step, with no delays and no log.

Usage: helics_platoon.py DURATION
"""

import multiprocessing
import sys

import helics

VEHICLES, STEP = 16, 0.01
H, TAU, ALPHA, KP, KD = 0.6, 0.1, 0.1, 0.2, 0.7


def demand(time: float) -> float:
    return float(5 <= time < 10) - float(20 <= time < 25)


def vehicle(number: int, duration: float) -> None:
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(info, "--federates=1")
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, STEP)
    federate = helics.helicsCreateValueFederate(f"car{number}", info)
    state = helics.helicsFederateRegisterGlobalTypePublication(federate, f"s{number}", "complex")
    if number:
        ahead = helics.helicsFederateRegisterSubscription(federate, f"s{number - 1}")
        helics.helicsInputSetDefaultComplex(ahead, 0.0, 0.0)
    helics.helicsFederateEnterExecutingMode(federate)

    v = a = u = e = energy = 0.0
    for k in range(round(duration / STEP)):
        dv, de, chi = a - ALPHA * v, 0.0, demand(k * STEP)
        if number:
            seen = helics.helicsInputGetComplex(ahead)
            de = seen.real - v - H * dv
            chi = KP * e + KD * de + seen.imag
        v, a, u, e = (
            v + STEP * dv,
            a + STEP * (u - a) / TAU,
            u + STEP * (chi - u) / H,
            e + STEP * de,
        )
        energy += STEP * chi**2
        helics.helicsPublicationPublishComplex(state, v, u)
        helics.helicsFederateRequestTime(federate, (k + 1) * STEP)
    helics.helicsFederateDisconnect(federate)
    sys.exit(0 if energy > 1 else "the disturbance did not reach this federate")


def main() -> None:
    fork = multiprocessing.get_context("fork")
    cars = [fork.Process(target=vehicle, args=(n, float(sys.argv[1]))) for n in range(VEHICLES)]
    for car in cars:
        car.start()
    broker = helics.helicsCreateBroker("zmq", "", f"--federates={VEHICLES}")
    for car in cars:
        car.join()
    helics.helicsBrokerDisconnect(broker)
    sys.exit(any(car.exitcode for car in cars))


if __name__ == "__main__":
    main()
