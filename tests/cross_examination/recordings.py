"""Made-up drives and delay logs, in the forms that loggers give them, and what each truly holds."""

from typing import NamedTuple

import numpy as np

SPEED_UNITS = {"m/s": 1, "km/h": 3.6, "mph": 1 / 0.44704}
DELAY_UNITS = {"s": 1, "ms": 1e3, "us": 1e6}
DECOYS = ("steering_velocity", "SteeringWheelSpeed", "angular_velocity", "vertical_speed (m/s)")
DECOYS += ("steering_speed", "engine_speed (rpm)", "wind_speed (m/s)", "yaw_rate", "speed_limit")


class Recording(NamedTuple):
    """A file, the keys of its table that say how to read it, and figures of its contents in SI."""

    content: bytes
    options: dict
    truth: dict
    sent: bytes | None = None
    """The sender's log, if the file is a receiver's."""


def _speeds(rng):
    """A drive that ends at a steady speed, in the middle of a manoeuvre, or at a stop."""
    step = rng.choice([0.1, 0.1, 0.2, 0.5])
    time = np.arange(round(rng.uniform(10, 24) / step) + 1) * step
    end, first = time[-1], rng.choice([0, rng.uniform(3, 18), rng.uniform(10, 28)])
    middle = max(3.0, first + rng.uniform(-3, 4))
    braking = rng.uniform(1.5, 5)
    stop = min(middle / braking, 0.45 * end)
    knots = [(0, first), (1.5, first), (0.45 * end, middle)]
    knots += rng.choice(
        [
            [(end, middle)],
            [(end - 2, middle), (end, middle + 2)],
            [(end - stop / 2, middle), (end, middle - braking * stop / 2)],
            [(end - stop, middle), (end, max(0.0, middle - braking * stop))],
            [(end - stop, middle), (end, 0.0)],
            [(end - stop - 1, middle), (end - 1, max(0.0, middle - braking * stop))],
        ]
    )
    speed = np.interp(time, *zip(*knots, strict=True))
    # A ripple, so that a steady speed does not look like one that a logger held between fixes.
    return time, speed * (1 + 0.002 * np.sin(1.3 * time))


def _table(columns, options, rng, above=""):
    """Columns as a text table, in a dialect that is then named among the options."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    cells = [[it if isinstance(it, str) else f"{it:.9g}" for it in row] for row in rows]
    text = "".join(";".join(row) + "\n" for row in cells)
    if rng.random() < 0.12 and "time_format" not in options:
        text, options["decimal"] = text.replace(".", ","), ","
    else:
        text = text.replace(";", rng.choice(",,\t;"))
        if rng.random() < 0.1:
            options["decimal"] = "."
    if rng.random() < 0.1:
        options["encoding"] = rng.choice(["utf-16", "cp1252"])
    if rng.random() < 0.1:
        options["trust"] = True
    return (above + text).encode(options.get("encoding", "utf-8"))


def _clock(time, options, rng):
    form = rng.choice(["s"] * 5 + ["ms", "unnamed", "rate", "stamps"])
    if form == "rate":
        options["rate"] = float(round(1 / time[1]))
        return {}
    if form == "unnamed":
        options |= {"time_column": "tau", "time_unit": "ms"}
        return {"tau": 1000 * time}
    if form == "stamps":
        options["time_format"] = "%Y%m%d_%H%M%S.%f"
        return {"time": [f"20240305_0930{instant:06.3f}" for instant in time]}
    return {f"time ({form})": time * DELAY_UNITS[form] + rng.choice([0, 0, 500])}


def _speed_columns(time, speed, options, rng):
    """Returns the columns, and any lines above the header."""
    unit = rng.choice(list(SPEED_UNITS))
    values, above = speed * SPEED_UNITS[unit], ""
    name = f"{rng.choice(['speed', 'v', 'Velocity', 'VehSpd', 'vx'])} ({unit})"
    form = rng.choice(["header"] * 3 + ["option", "above"])
    if form == "option":
        name = "ch1"
        options |= {"speed_column": name, "unit": unit}
    elif form == "above":
        name = "speed"
        above = rng.choice(["# speed in {}\n", "# Units: {}\n", "speed unit: {}\n"]).format(unit)
    columns = [(name, values)]
    if rng.random() < 0.3:
        columns.append((rng.choice(DECOYS), 4 + 3 * np.sin(time / 2)))
        rng.shuffle(columns)
    return dict(columns), above


def drive(rng):
    """A recorded speed, acceleration or distance."""
    (time, speed), options, above = _speeds(rng), {}, ""
    truth = {"duration": time[-1]}
    clock = _clock(time, options, rng)
    signal = rng.choice(["speed"] * 5 + ["acceleration", "position"])
    if signal == "speed":
        columns, above = _speed_columns(time, speed, options, rng)
        truth["max_speed"] = speed.max()
    elif signal == "acceleration":
        columns = {"ax (m/s2)": np.gradient(speed, time)}
        options |= {"acceleration_column": "ax", "commanded": rng.random() < 0.4}
    else:
        columns = {"odometer (m)": np.cumsum(speed) * time[1]}
        truth["mean_speed"] = speed.mean()
        if rng.random() < 0.5:
            options["position_column"] = "odometer"
        if rng.random() < 0.5:
            columns[rng.choice(DECOYS)] = 4 + 3 * np.sin(time / 2)
    columns = {name: list(values) for name, values in (clock | columns).items()}
    selection = rng.choice([None] * 5 + ["where", "part", "start", "end"])
    if selection == "where":
        columns = {name: values * 2 for name, values in columns.items()}
        columns["vehicle"] = ["ego"] * len(time) + ["other"] * len(time)
        options["where.vehicle"] = "ego"
    elif selection == "part" and clock:
        options["part"] = rng.choice([1, 2])
        for name, values in columns.items():
            other = values if name in clock else [0.5 * value + 1 for value in values]
            columns[name] = values + other if options["part"] == 1 else other + values
    elif selection in ("start", "end"):
        options[selection] = round(rng.uniform(1, 4) if selection == "start" else time[-8], 1)
        truth = {}
    return Recording(_table(columns, options, rng, above), options, truth)


def made_up_delays(rng):
    """Seconds, with NaN for a lost packet. Some have a bad stretch, or one straggler."""
    count, usual = rng.choice([12, 40, 150, 400]), rng.choice([0.004, 0.02, 0.06])
    delays = np.array([round(usual * rng.lognormvariate(0, 0.4), 5) for _ in range(count)])
    start, length = rng.randrange(1, count // 2), rng.randint(1, count // 5)
    trouble = rng.choice([None, "slow", "straggler", "outage", "losses"])
    if trouble == "slow":
        delays[start : start + length] += 0.2
    elif trouble == "straggler":
        delays[start] = 8 * usual
    elif trouble == "outage":
        delays[start : start + length] = np.nan
    elif trouble == "losses":
        delays[rng.sample(range(1, count - 1), length)] = np.nan
    return np.minimum(delays, 0.5)


def _histogram(delays, rng):
    arrived = delays[~np.isnan(delays)]
    bins, counts = np.unique(np.ceil(1000 * arrived), return_counts=True)
    options = {"weight": "seen"}
    content = _table({"delay (ms)": bins, "seen": counts}, options, rng)
    return Recording(content, options, {"max": bins[-1] / 1000, "lost": 0})


def _two_logs(delays, truth, rng):
    """A receiver's log in the order of arrival, and its sender's. The numbers may wrap."""
    numbers = (rng.randrange(128) + np.arange(len(delays))) % rng.choice([128, 2**16])
    sent = 1000 * (rng.choice([0, 1.7e9]) + np.arange(len(delays)) / 10)
    arrivals = sorted(
        (t + 1000 * d, n) for t, d, n in zip(sent, delays, numbers, strict=True) if d > 0
    )
    receiver = "seq,rx_time_ms\n" + "".join(f"{n},{time:.3f}\n" for time, n in arrivals)
    sender = "tx_time_ms;seq\n" + "".join(map("{:.1f};{}\n".format, sent, numbers))
    return Recording(receiver.encode(), {}, truth, sender.encode())


def delay_log(rng):
    """A table of delays, a histogram, a receiver's and a sender's log, or the output of ping."""
    delays, options = made_up_delays(rng), {}
    truth = {"max": np.nanmax(delays), "lost": int(np.isnan(delays).sum())}
    if (form := rng.random()) < 0.12:
        return _histogram(delays, rng)
    if form < 0.3:
        return _two_logs(delays, truth, rng)
    if form < 0.5:
        lines = [
            f"64 bytes from car: icmp_seq={n} ttl=64 time={2000 * delay:.2f} ms\n"
            for n, delay in enumerate(delays, 1)
            if not np.isnan(delay)
        ]
        text = "".join(["PING car 56(84) bytes of data.\n", *lines])
        return Recording(text.encode(), {"round_trip": True}, truth)
    unit, mark = rng.choice(list(DELAY_UNITS)), rng.choice(["timeout", "timeout", "-1", "-7"])
    name = f"{rng.choice(['delay', 'latency'])} ({unit})"
    if rng.random() < 0.1:
        options["round_trip"] = False
    if mark == "-7":
        options["lost"] = -7
    if rng.random() < 0.25:
        name = "ch2"
        options |= {"column": name, "unit": unit}
    columns = {
        "seq": list(range(len(delays))),
        name: [mark if np.isnan(delay) else delay * DELAY_UNITS[unit] for delay in delays],
    }
    if rng.random() < 0.15:
        columns = {name: values * 2 for name, values in columns.items()}
        columns["host"] = ["near"] * len(delays) + ["far"] * len(delays)
        options["where.host"] = "near"
    return Recording(_table(columns, options, rng), options, truth)


def distribution(rng):
    """A file for the tabulated law."""
    delays = sorted(rng.sample(range(rng.choice([60, 300])), rng.randint(2, 5)))
    chances = [0, *sorted(rng.choice([rng.random(), 0.999]) for _ in delays[2:]), 1]
    rows = (f"{delay / 1000},{chance:.4f}\n" for delay, chance in zip(delays, chances, strict=True))
    return Recording("".join(["delay,probability\n", *rows]).encode(), {}, {})
