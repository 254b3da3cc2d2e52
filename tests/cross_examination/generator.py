"""Makes a valid scenario from a seed.

Keys come from the schema, and `load_scenario` says which go together: a key is kept if the
scenario still loads, perhaps once the keys that the refusal names are set too. Only files, lists
and free tables need a recipe here.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from random import Random

from cross_examination import recordings, schema, user_code
from cross_examination.schema import within
from orchestrator import InputError, load_scenario

EXEMPT = {
    "script.shift": "is written by the product, into the witness of a collision",
    "script.lost": "likewise",
    "script.delays": "likewise",
    "trigger.port": "needs a device",
    "trigger.kind=device": "needs a device",
    "trigger.kind=fmu": "needs an optional library and a build; test_fmus.py holds it to its twin",
    "platoon.controller=fmu": "likewise",
    "trigger.ports": "likewise",
    "platoon.control.ports": "likewise",
    "leader.dbc": "needs a CAN log, and an optional library",
    "leader.sheet": "needs a workbook, which a second process takes a second to parse",
    "link.delay.sheet": "likewise",
    "leader.pinned": "is written by the product, into each saved folder that is repeated",
    "link.delay.pinned": "likewise",
    "leader.pinned_drives": "likewise",
    "leader.drives": "is set by the relations on populations",
    "require": "changes the exit status, and is set by the relation on requirements",
}
"""The keys and choices that no scenario has, and why."""

BY_RECIPE = (
    *("duration", "tick", "platoon.followers", "platoon.control.spacing", "leader.sine"),
    *(f"leader.{key}" for key in ("rate", "start", "end", "part", "decimal", "commanded")),
    *("link.delay.decimal", "link.delay.round_trip", "link.radio"),
)
"""Keys that could be drawn alone, but must suit the other keys or a file."""

LEADS = ("platoon.controller", "trigger.kind", "link.mode", "link.first", "link.delay.law")
"""Choices that decide which other keys apply. They are drawn first, and often."""

RARE = {"python": 0.3, "c": 0.12, "dynamic": 0.15}
"""The weights of costly choices. Any other has 1."""

WITH_RADIO = 0.04
"""The share of scenarios with [link.radio], each of whose plans takes about half a second."""

PROVABLE = (
    *(f"platoon.{key}" for key in ("headway", "actuator_lag", "damping", "kp", "kd")),
    *("platoon.actuator_delay", "platoon.sensor_delay", "trigger.mati", "trigger.miet"),
    *("link.delay", "link.loss", "link.burst", "link.first", "link.mode", "link.timeout"),
)
"""A share of the scenarios keep mostly to these keys, so that the certificate covers them."""

PARAMS = {
    "rajamani": {"lambda": (0.1, 1)},
    "path": {"c": (0, 1), "xi": (1, 2), "omega": (0.2, 1), "spacing": (2, 15)},
    "idm": {"desired_speed": (36, 50), "acceleration": (0.7, 2), "reaction_time": (0, 0.6)},
    "linear-acc": {"k1": (0.1, 0.5), "k2": (0.07, 0.8)},
    "python": {"kp": (0.1, 0.5)},
    "c": {"kp": (0.1, 0.5)},
}


@dataclass
class Case:
    """A scenario as dotted keys, its files, and the recordings among those by file name."""

    seed: int
    keys: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)
    recordings: dict = field(default_factory=dict)


@cache
def drawn_keys():
    """Those that need nothing but their schema."""
    typed = (key for key in schema.fields() if schema.is_number(key) or schema.choices(key))
    return [key for key in typed if not within(key, *BY_RECIPE, *EXEMPT)]


def generate(seed):
    """The seed's case. It changes only with the schema and with this package."""
    return _Builder(seed).build()


class _Builder:
    def __init__(self, seed):
        self.rng, self.case = Random(seed), Case(seed)
        self.keys = self.case.keys
        self.case.files |= user_code.files(self.rng)

    def build(self):
        rng = self.rng
        self.keys["platoon.followers"] = rng.choice([1, 2, 2, 3, 3, 3, 4, 5])
        self.keys["tick"] = rng.choice([0.01] * 6 + [0.005, 0.002, 0.001])
        self._leader()
        is_provable = rng.random() < 0.25
        if is_provable and rng.random() < 0.85:
            self.keys |= {"trigger.kind": "periodic", "link.mode": "broadcast"}
            if rng.random() < 0.15:
                self.keys["link.mode"] = rng.choice(schema.choices("link.mode"))
        density = 0.01 if is_provable else rng.choice([0.04, 0.1, 0.25])
        # Two features meet for certain, and any others by chance.
        pair = [] if is_provable else rng.sample(drawn_keys(), 2)
        for key in dict.fromkeys([*LEADS, *drawn_keys()]):
            if is_provable:
                usual = 0.05 if within(key, "link.burst") else 0.25  # any of its keys sets a burst
                chance = (0.7 if key in LEADS else usual) if within(key, *PROVABLE) else density
            else:
                chance = 0.55 if key in LEADS else density
            if key in pair or rng.random() < chance:
                self._set(key)
        self._free_tables(0.03 if is_provable else 0.15)
        if rng.random() < (0.2 if is_provable else 0.4):
            self._own_keys(is_provable)
        self.keys.setdefault("log.interval", 0.1)
        if rng.random() < WITH_RADIO:
            self._radio()
        return self.case

    def _radio(self):
        """It takes the place of the delays and the modes, if the other keys allow it."""
        rng, replaced = self.rng, ("link.delay", "link.mode")
        keys = {
            k: it for k, it in self.keys.items() if not within(schema.shared_name(k), *replaced)
        }
        for key in schema.fields():
            if key == "link.radio.density" or (within(key, "link.radio") and rng.random() < 0.4):
                keys[key] = schema.draw(key, rng)
        if rng.random() < 0.35:
            keys["link.radio.rate"] = "same"
        with suppress(InputError):
            load_scenario(None, keys)
            self.case.keys = keys

    def _leader(self):
        rng, form = self.rng, self.rng.choice(["steps"] * 3 + ["sine"] * 2 + ["trace"] * 3)
        if form == "trace":
            self.keys |= self._recording("leader", "trace", recordings.drive(rng))
            if rng.random() < 0.4:  # how a string follows the end of a drive depends on this
                self.keys["platoon.headway"] = round(rng.uniform(1, 2.5), 2)
            if rng.random() < 0.2:
                self.keys["duration"] = float(rng.randint(5, 35))
            return
        if form == "sine":
            sine = {
                key: schema.draw(key, rng) for key in schema.fields() if within(key, "leader.sine")
            }
            self.keys |= sine
            length = sine["leader.sine.cycles"] / sine["leader.sine.frequency"]
            end = min(30, sine["leader.sine.start"] + length)
        else:
            start, length = rng.choice([0.0, 1.0, 2.345]), rng.choice([0.2, 1.0, 3.0, 6.0])
            demand = rng.choice([-6.0, -3.0, -1.0, -1e-3, 0.5, 2.0])
            steps = [[start, demand], [start + length, -demand], [start + 2 * length, 0.0]]
            steps = rng.choice([steps, steps, [steps[0], steps[2]], steps[:1]])
            self.keys["leader.steps"] = [] if rng.random() < 0.03 else steps
            end = steps[-1][0]
        self.keys["duration"] = round(end + rng.choice([0.1, 3, 8, 15]), 2)
        if rng.random() < 0.4:  # the leader then keeps the speed at which its input leaves it
            self.keys["platoon.damping"] = 0.0

    def _recording(self, table, key, recording):
        name = f"recording-{len(self.case.recordings) + 1}.txt"
        self.case.files[name], self.case.recordings[name] = recording.content, recording
        names = {key: name}
        if recording.sent:
            names["sent"] = f"sent-{name}"
            self.case.files[names["sent"]] = recording.sent
        return {f"{table}.{it}": value for it, value in (names | recording.options).items()}

    def _value(self, name):
        options = [it for it in schema.choices(name) if f"{name}={it}" not in EXEMPT]
        if not options:
            return schema.draw(name, self.rng)
        default = schema.fields()[name]["default"]
        weights = [0.3 if it == default else RARE.get(it, 1) for it in options]
        return self.rng.choices(options, weights)[0]

    def _set(self, key):
        """Draw a value for the key, and keep it with its companions if the scenario loads."""
        if key in self.keys:
            return
        value = self._value(schema.shared_name(key))
        changes = {key: value} | self._companions(key, value)
        for _ in range(5):
            try:
                load_scenario(None, self.keys | changes)
            except InputError as refusal:
                if not (mend := self._mend(str(refusal), changes)):
                    return
                changes |= mend
            else:
                self.keys |= changes
                return

    def _mend(self, refusal, changes):
        """A value for the key that a refusal begins with: a first one, or one on a tick."""
        key = re.match(r"[\w.]*", refusal)[0]
        name, tick = schema.shared_name(key), self.keys["tick"]
        if isinstance(value := changes.get(key), float):
            on_tick = round(max(1, round(value / tick)) * tick, 9)
            return {key: on_tick} if on_tick != value else None
        if name in drawn_keys() and key not in self.keys | changes:
            return {key: self._value(name)}
        return None

    def _companions(self, key, value):
        rng, name, table = self.rng, schema.shared_name(key), key.rpartition(".")[0]
        keys = {}
        if name == "link.delay.law" and value in ("measured", "tabulated"):
            maker = recordings.delay_log if value == "measured" else recordings.distribution
            keys = self._recording(table, "file", maker(rng))
            if value == "measured" and f"{table}.weight" not in keys and rng.random() < 0.4:
                keys[f"{table}.replay"] = True
        elif name == "link.burst.rate" and rng.random() < 0.4:
            keys = {f"{table}.duration": self._value("link.burst.duration")}
        elif name == "trigger.kind" and value == "dynamic":
            keys = {"link.mode": "acknowledged"}
        elif name == "trigger.kind" and value in ("python", "c"):
            keys = user_code.source_keys(table, "trigger", value)
            extras = {"params.chance": 0.05, "signals": ["error"], "chooses_value": True}
            extras |= {"uptime": 4294967.0, "guard": False}
            keys |= {f"{table}.{it}": extras[it] for it in extras if rng.random() < 0.25}
        elif name == "platoon.controller":
            for param, (low, high) in PARAMS.get(value, {}).items():
                if rng.random() < 0.4:
                    keys[f"{table}.control.params.{param}"] = round(rng.uniform(low, high), 2)
            if value in ("python", "c"):
                keys |= user_code.source_keys(f"{table}.control", "controller", value)
                if rng.random() < 0.3:
                    spacing = schema.draw("platoon.control.spacing", rng) or 5.0
                    keys |= {f"{table}.control.{it}spacing": spacing for it in ("", "params.")}
                if rng.random() < 0.3:
                    keys[f"{table}.control.signals"] = ["error"]
                for it in ("hears", "output"):
                    if rng.random() < 0.5:
                        keys[f"{table}.control.{it}"] = self._value(f"platoon.control.{it}")
        return keys

    def _free_tables(self, chance):
        rng = self.rng
        if rng.random() < chance:
            start = rng.choice([0.0, 2.0, 5.5])
            self.keys["link.outages"] = [[start, start + rng.choice([0.05, 1.0, 4.0, 60.0])]]
        if rng.random() < chance / 3:
            self.keys["study.vary"] = {"platoon.length": [4.0, 12.0]}
        if rng.random() < chance:
            of_cars = [key for key in drawn_keys() if within(key, "platoon")]
            for key in ["platoon.controller"] * (rng.random() < 0.7) + rng.sample(of_cars, 1):
                self._set(key.replace("platoon", "mix.others", 1))

    def _own_keys(self, is_provable):
        rng = self.rng
        tables = ("link", "trigger.mati") if is_provable else ("platoon", "trigger", "link")
        names = [key for key in drawn_keys() if within(key, *tables)]
        names += [key for key in LEADS if key in names] * 4
        for _ in range(rng.randint(1, 4)):
            vehicle = rng.randint(0, self.keys["platoon.followers"])
            self._set(schema.for_vehicle(vehicle, rng.choice(names)))
