"""Cross-examine whichever tree Python imports. The exit status is 1 if anything is found."""

import argparse
import gc
import os
import sys
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy is imported

import tomli_w

import orchestrator
from cross_examination import schema
from cross_examination.examining import RUNS, examine, shrink
from cross_examination.relations import RELATIONS
from cross_examination.trial import has_user_code


def parse(arguments):
    parser = argparse.ArgumentParser(prog="cross_examination", description=__doc__)
    add = parser.add_argument
    add("--scenarios", type=int, default=2000)
    add("--seed", type=int, default=0, help="the first; each scenario has the next")
    add("--workers", type=int, default=os.cpu_count())
    add("--relations", nargs="+", choices=list(RELATIONS), metavar="NAME", help="only these")
    add("--every", action="store_true", help="apply the relations to all cases, not to a share")
    add("--shrink", type=float, default=4, metavar="SECONDS", help="of CPU time for each finding")
    add("--examples", type=int, default=1, help="how many findings of each kind to shrink")
    add("--out", type=Path, help="a folder for the shrunk scenarios and their files")
    return parser.parse_args(arguments)


def start_worker(scratch):
    """What the product leaves in temporary folders goes with ours."""
    os.environ["TMPDIR"] = tempfile.tempdir = scratch
    gc.set_threshold(100_000)


def print_counts(outcomes, names):
    states = Counter(outcome.state for outcome in outcomes)
    applied = Counter(name for outcome in outcomes for name in outcome.applied)
    broken = Counter(found.relation for outcome in outcomes for found in outcome.findings)
    applied[RUNS], seconds = len(outcomes), Counter()
    for outcome in outcomes:
        seconds.update(outcome.seconds)
    print(f"{'relation':44}{'applied':>8}{'broken':>8}{'CPU (s)':>9}")
    for name in (RUNS, *names):
        print(f"{name:44}{applied[name]:8}{broken[name]:8}{seconds[name]:9.1f}")
    counts = ", ".join(f"{count} {state}" for state, count in states.most_common())
    each = seconds.total() / len(outcomes)
    print(f"{len(outcomes)} scenarios: {counts}. {each:.2f} s of CPU time each.", flush=True)


def print_finding(case, finding, seeds, out):
    text = tomli_w.dumps(schema.nested(case.keys))
    print(f"\n== {finding.relation}: {finding.what} ({len(seeds)} in all; seeds {seeds[:12]})")
    print(f"Seed {finding.seed}: {finding.detail}")
    for key, value in case.keys.items():
        print(f"    {key} = {value!r}")
    if out:
        folder = out / f"{finding.relation}-{finding.seed}"
        for name, content in (case.files | {"scenario.toml": text.encode()}).items():
            is_code = name not in case.recordings and has_user_code(case.keys)
            if is_code or name == "scenario.toml" or name in text:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
        print(f"Saved in {folder}")


def main(arguments):
    options = parse(arguments)
    names = options.relations or list(RELATIONS)
    seeds = range(options.seed, options.seed + options.scenarios)
    print(f"Examining {Path(orchestrator.__file__).parents[1]}", flush=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(options.workers, get_context("fork"), start_worker, [scratch]) as pool,
    ):
        outcomes, kinds = [], defaultdict(list)
        for outcome in pool.map(partial(examine, names=names, every=options.every), seeds):
            outcomes.append(outcome)
            for finding in outcome.findings:
                if (kind := (finding.relation, finding.what)) not in kinds:
                    print(f"Seed {finding.seed}: {': '.join(kind)}", file=sys.stderr, flush=True)
                kinds[kind].append(finding)
            if len(outcomes) % 100 == 0:
                print(f"{len(outcomes)} done, {len(kinds)} kinds of finding", file=sys.stderr)
        print_counts(outcomes, names)
        chosen = [found for kind in sorted(kinds) for found in kinds[kind][: options.examples]]
        for case, found in pool.map(partial(shrink, seconds=options.shrink), chosen):
            alike = [it.seed for it in kinds[found.relation, found.what]]
            print_finding(case, found, alike, options.out)
    return int(bool(kinds))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
