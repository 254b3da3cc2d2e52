"""One case under examination. It keeps the product's answers, so that relations share them."""

import json
from functools import cached_property
from itertools import count
from random import Random

import tomli_w

import orchestrator as platoon
from cross_examination import schema
from cross_examination.product import command
from cross_examination.schema import within

OWN_MOTION = tuple(
    f"platoon.{key}"
    for key in ("gap_noise", "speed_noise", "initial_gap_error", "initial_speed_error")
)
NOISE = OWN_MOTION[:2]
SLOW_PROOFS, SLOWEST_PROOFS = 0.15, 0.02
"""The shares of cases that are certified although that takes about half a second, or seconds."""


class Inapplicable(Exception):
    """The relation has nothing to say of this case."""


def require(condition):
    if not condition:
        raise Inapplicable


def without(keys, *names):
    """The keys less these ones and these tables, also where a vehicle or the mix sets them."""
    return {key: it for key, it in keys.items() if not within(schema.shared_name(key), *names)}


def has_user_code(keys):
    return any(key.endswith(".source") for key in keys)


class Trial:
    """Its methods take a whole scenario as dotted keys, by default the case's own."""

    def __init__(self, case, folder, every=False):
        self.every = every
        self.case, self.keys, self.folder = case, case.keys, folder
        self.inputs = folder / "given"
        self._answers, self._numbers = {}, count()
        self.inputs.mkdir()
        for name, content in case.files.items():
            if name in case.keys.values() or has_user_code(case.keys):
                (self.inputs / name).parent.mkdir(parents=True, exist_ok=True)
                (self.inputs / name).write_bytes(content)

    def random(self, purpose):
        return Random(f"{self.case.seed} {purpose}")

    def new_folder(self):
        return self.folder / f"result-{next(self._numbers)}"

    def _once(self, what, keys, answer):
        keys = self.keys if keys is None else keys
        name = what, json.dumps(keys, sort_keys=True)
        if name not in self._answers:
            self._answers[name] = answer(keys)
        return self._answers[name]

    def file(self, keys=None):
        def write(keys):
            path = self.inputs / f"scenario-{next(self._numbers)}.toml"
            path.write_text(tomli_w.dumps(schema.nested(keys)))
            return path

        return self._once("file", keys, write)

    def loaded(self, keys=None, overrides=None):
        """Every key of the scenario, with its defaults filled in."""
        scenario = platoon.load_scenario(self.file(keys), overrides)
        return schema.dotted(scenario.model_dump(exclude_none=True))

    def run(self, keys=None):
        return self._once("run", keys, lambda keys: self.run_saved(self.file(keys)))

    def run_saved(self, source, engine="inline"):
        """Where the API would start a fresh interpreter, the command is quicker."""
        out = self.new_folder()
        if engine == "inline" and not has_user_code(self.keys):
            return platoon.run(source, engine=engine, out=out)
        command("run", source, "--engine", engine, "--out", out, "--json")
        return platoon.load_run(out)

    def study(self, keys=None, runs=1):
        def make(keys):
            return self.study_saved(self.file(without(keys, "study")), "--runs", runs)

        return self._once(("study", runs), keys, make)

    def study_saved(self, source, *options, out=None, workers=1):
        out = out or self.new_folder()
        command("study", source, *options, "--workers", workers, "--out", out, "--json")
        return platoon.load_study(out)

    def risk(self, keys=None):
        def make(keys):
            folders = "--out", self.new_folder(), "--witness", self.new_folder()
            options = "--fixed-start", "--workers", 1, "--json"
            return json.loads(command("risk", self.file(keys), *folders, *options).stdout)

        return self._once("risk", keys, make)

    def certificate(self, keys=None):
        require(self.is_worth_certifying)
        return self._once("certify", keys, lambda keys: platoon.certify(self.file(keys)))

    @cached_property
    def is_worth_certifying(self):
        """Plain periodic broadcasts are certified quickly, and so are other laws."""
        if self.every or not self.values("platoon.controller") & {"cacc", "acc"}:
            return True
        share = SLOWEST_PROOFS
        is_periodic = self.values("trigger.kind") == {"periodic"}
        if is_periodic and self.values("link.mode") == {"broadcast"}:
            is_slow = self.has("link.burst.rate", "platoon.sensor_delay", "platoon.actuator_delay")
            share = SLOW_PROOFS if is_slow else 1
        return self.random("proof").random() < share

    @cached_property
    def settings(self):
        return self.loaded()

    def values(self, name):
        """All that a key of [platoon], [trigger] or [link] is set to, for any vehicle."""
        own = (it for key, it in self.settings.items() if schema.shared_name(key) == name)
        return {self.settings.get(name), *own}

    def has(self, *names):
        """Whether any vehicle has one of these keys, other than at zero."""
        return any(any(self.values(name)) for name in names)

    def own(self, vehicle, name):
        """One vehicle's value of a key. None if it is unset, or if the mix may change it."""
        mixed = name.replace("platoon", "mix.others", 1)
        is_mixed = vehicle > 0 and mixed != name and mixed in self.settings
        shared = None if is_mixed else self.settings.get(name)
        return self.settings.get(schema.for_vehicle(vehicle, name), shared)

    @property
    def followers(self):
        return self.settings["platoon.followers"]

    @property
    def has_mix(self):
        return any(within(key, "mix") for key in self.keys)

    @property
    def has_radio(self):
        """If so, every link's law depends on the whole platoon and on its drive."""
        return any(within(key, "link.radio") for key in self.keys)
