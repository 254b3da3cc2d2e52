"""Applies the relations to one case, and shrinks a case that breaks one."""

import os
import re
import signal
import traceback
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from cross_examination.generator import generate
from cross_examination.product import PATIENCE
from cross_examination.relations import RELATIONS
from cross_examination.relations.registry import Broken
from cross_examination.schema import within
from cross_examination.trial import Inapplicable, Trial, has_user_code
from orchestrator import InputError, RunError

RUNS = "scenario_runs"
"""The name under which a crash of the case's own run is reported."""
KEPT = ("platoon.followers", "log.interval", "tick")
"""Shrinking leaves these, since their defaults make a run slower."""


@dataclass(frozen=True)
class Finding:
    seed: int
    relation: str
    what: str
    detail: str


@dataclass
class Outcome:
    """`state` is "valid", "refused", "diverged" or "crashed". `seconds` is CPU time by relation."""

    state: str = "valid"
    applied: list = field(default_factory=list)
    findings: list = field(default_factory=list)
    seconds: dict = field(default_factory=dict)


class Hung(BaseException):
    """No handler of the product's may take this for its own."""


def cpu_seconds():
    return sum(os.times()[:4])


@contextmanager
def _patience():
    def give_up(*_):
        raise Hung

    earlier = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(PATIENCE)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, earlier)


def apply(name, trial):
    """A `Finding`, or else "held", "inapplicable", "refused" or "diverged"."""
    try:
        with _patience():
            trial.run() if name == RUNS else RELATIONS[name].check(trial)
    except Inapplicable:
        return "inapplicable"
    except InputError:
        return "refused"
    except Broken as broken:
        what, detail = broken.what, broken.detail
    except Hung:
        what, detail = "a hang", f"no answer in {PATIENCE} s"
    except RunError as error:
        # The only documented cause that a generated scenario can have.
        if re.search("diverg", str(error), re.IGNORECASE):
            return "diverged"
        what, detail = "an undocumented RunError", str(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        what = f"{type(error).__name__} in {Path(place.filename).name}, {place.name}"
        detail = "".join(traceback.format_exception(error, limit=-3))
    else:
        return "held"
    return Finding(trial.case.seed, name, what, detail)


@contextmanager
def on_trial(case, every=True):
    with TemporaryDirectory() as folder:
        yield Trial(case, Path(folder), every)


def examine(seed, names, every=False):
    """Apply those of the named relations that the seed's lot picks, or `every` one."""
    outcome, start = Outcome(), cpu_seconds()
    with on_trial(generate(seed), every) as trial:
        first = apply(RUNS, trial)
        outcome.seconds[RUNS] = cpu_seconds() - start
        if isinstance(first, Finding):
            return replace(outcome, state="crashed", findings=[first])
        if first != "held":
            return replace(outcome, state=first)
        for name in names:
            relation = RELATIONS[name]
            share = relation.share_with_code if has_user_code(trial.keys) else relation.share
            # The relations of a module that have one share draw one lot, and so share their runs.
            lot = trial.random(f"{relation.check.__module__} {relation.share}").random()
            if every or lot < share:
                start, result = cpu_seconds(), apply(name, trial)
                outcome.seconds[name] = cpu_seconds() - start
                if isinstance(result, Finding):
                    outcome.findings.append(result)
                if isinstance(result, Finding) or result == "held":
                    outcome.applied.append(name)
    return outcome


def _simpler(keys):
    """Changes to try in turn: whole tables to drop, then single keys, then cars."""
    tables = {key.rsplit(".", depth)[0] for key in keys for depth in range(key.count(".") + 1)}
    for table in sorted(tables, key=lambda name: (name.count("."), name)):
        yield lambda now, table=table: {
            key: value for key, value in now.items() if key in KEPT or not within(key, table)
        }
    for followers in range(keys["platoon.followers"] - 1, 0, -1):
        yield lambda now, followers=followers: now | {"platoon.followers": followers}


def shrink(finding, seconds):
    """The simplest case with the same finding that this much CPU time finds, and its finding."""
    case, deadline, earlier = generate(finding.seed), cpu_seconds() + seconds, None
    while case.keys != earlier:
        earlier = case.keys
        for simplify in _simpler(earlier):
            simpler = replace(case, keys=simplify(case.keys))
            if simpler.keys == case.keys or cpu_seconds() > deadline:
                continue
            with on_trial(simpler) as trial:
                found = apply(finding.relation, trial)
            if isinstance(found, Finding) and found.what == finding.what:
                case, finding = simpler, found
    return case, finding
