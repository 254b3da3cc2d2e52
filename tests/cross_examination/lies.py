"""A product that gives wrong answers, to show that each relation can fail.

`python -m cross_examination.lies` prints the relations that no lie breaks.
"""

from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from random import Random
from types import SimpleNamespace

import numpy as np

from cross_examination import recordings, user_code
from cross_examination.examining import on_trial
from cross_examination.generator import Case
from cross_examination.relations import RELATIONS
from cross_examination.relations.registry import Broken
from cross_examination.trial import Inapplicable, Trial
from orchestrator import InputError

ATTEMPTS = 40
OPPOSITES = {"certified": "unstable", "unstable": "certified", "exact": "any-trigger"}
BASE = {"platoon.followers": 2, "tick": 0.01, "log.interval": 0.1, "platoon.damping": 0.0}
BASE |= {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast"}
BASE |= {"link.delay.law": "constant", "link.delay.value": 0.02}
STEPS = BASE | {"leader.steps": [[0.0, -1.0], [2.0, 0.0]], "duration": 12.0}


def cases():
    """Between them, every relation applies."""
    drive = recordings.Recording(b"time,speed\n0,9\n4,9\n8,12\n12,12\n", {}, {"max_speed": 12.0})
    yield Case(0, STEPS)
    yield Case(0, STEPS | {"platoon.headway": 0.3})
    keys = BASE | {"leader.trace": "drive.csv", "platoon.max_braking": 0.01}
    yield Case(0, keys | {"platoon.gap_noise": 0.1}, {"drive.csv": drive[0]}, {"drive.csv": drive})
    yield Case(0, BASE | {"leader.trace": "drive.csv"}, {"drive.csv": drive.content})
    yield Case(0, STEPS | {"platoon.controller": "path", "link.first": "delayed"})
    yield Case(0, STEPS | {"trigger.kind": "static", "link.mode": "acknowledged"})
    yield Case(0, STEPS | {"platoon.controller": "linear-acc", "platoon.headway": 1.1})
    radio = {key: it for key, it in STEPS.items() if "delay" not in key}
    yield Case(0, radio | {"link.radio.density": 10.0, "link.radio.power": 5.0})
    keys = {"trigger.kind": "python", **user_code.source_keys("trigger", "trigger", "python")}
    keys |= user_code.source_keys("platoon.control", "controller", "python")
    yield Case(0, STEPS | keys | {"platoon.controller": "python"}, user_code.files(Random(0)))


def falsified(data, rng, share):
    """The data, with about this share of its values changed."""
    if is_dataclass(data):
        own = {field.name: getattr(data, field.name) for field in fields(data)}
        return replace(data, **falsified(own, rng, share))
    if isinstance(data, dict):
        kept = {key: data[key] for key in ("duration", "covered") if key in data}
        return {key: falsified(value, rng, share) for key, value in data.items()} | kept
    if isinstance(data, list | tuple):
        return type(data)(falsified(item, rng, share) for item in data)
    if rng.random() > share:
        return data
    if isinstance(data, bool):
        return not data
    if isinstance(data, float):
        return data * rng.choice([-1, 0.5, 2])
    if isinstance(data, np.ndarray):
        return data * np.arange(2, data.shape[-1] + 2) ** 3 + 1e-6 * np.arange(len(data))[:, None]
    if isinstance(data, str) and " " in data:
        return f"{data} It is 76.543."
    return OPPOSITES.get(data, data) if isinstance(data, str) else data


class Lying(Trial):
    """Falsifies the answers of an honest trial, which keeps them from one attempt to the next."""

    def __init__(self, honest, rng):
        vars(self).update(vars(honest), settings=honest.settings, _answers={})
        self.honest, self.rng, self.file = honest, rng, honest.file
        known = honest.case.recordings.items()
        wrong = {name: it._replace(truth=self._lie(it.truth)) for name, it in known}
        self.case = replace(honest.case, recordings=wrong)

    def _lie(self, data):
        return falsified(data, self.rng, self.rng.choice([0, 0.3, 1]))

    def loaded(self, keys=None, overrides=None):
        return self._lie(self.honest.loaded(keys, overrides))

    def certificate(self, keys=None):
        return self._once("certify", keys, lambda keys: self._lie(self.honest.certificate(keys)))

    def risk(self, keys=None):
        return self._lie(self.honest.risk(keys))

    def _remembered(self, method, *arguments, **options):
        name = repr((arguments, options))
        return self.honest._once(method, name, lambda _: method(*arguments, **options))

    def run_saved(self, source, engine="inline"):
        run = self._remembered(self.honest.run_saved, source, engine)
        summary = self._lie({"head_to_tail_gain": 1.0, **run.summary})
        summary |= {"inputs": [], "warnings": [], "notes": ["Set platoon.length = 5.5."]}
        summary["links"] = [it | {"lost": self.rng.randint(0, 1)} for it in run.summary["links"]]
        same = {name: getattr(run, name) for name in ("folder", "time", "packets")}
        same |= {"grew": summary["grew"], "verdict": summary["verdict"], "gains": 2 * run.gains}
        return SimpleNamespace(summary=summary, signals=self._lie(dict(run.signals)), **same)

    def study_saved(self, source, *options, **more):
        study = self._remembered(self.honest.study_saved, source, *options, **more)
        folder = self.new_folder()
        (folder / "case-1").mkdir(parents=True)
        runs = study.summary["runs"] * self.followers
        (folder / "case-1" / "runs.csv").write_text("gain,min_gap\n" + "1.1,0.123\n" * runs)
        folder = study.folder if options[-1:] == (2,) else folder  # that one is to be resumed
        return SimpleNamespace(summary=self._lie(dict(study.summary)), folder=folder)


def can_fail(relation, trials):
    for honest in trials:
        for attempt in range(ATTEMPTS):
            try:
                relation.check(Lying(honest, Random(attempt)))
            except (Inapplicable, InputError):  # a falsified figure may be no valid setting
                continue
            except Broken:
                return True
    return False


if __name__ == "__main__":
    with ExitStack() as stack:
        trials = [stack.enter_context(on_trial(case)) for case in cases()]
        for name, relation in RELATIONS.items():
            if not can_fail(relation, trials):
                print(name)
