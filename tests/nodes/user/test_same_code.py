"""A run, a study and a saved folder run the same code, and that code changes only its outputs."""

import shutil
from pathlib import Path

import pytest

from orchestrator import InputError, RunError, load_scenario, study
from orchestrator.scenario.dependencies import dependencies
from orchestrator.scenario.files import bundle, unpack

from support import assert_identical, c_trigger, python_trigger, simulate

SMALL = {"duration": 2, "platoon.followers": 2, "link.mode": "broadcast"}
MOVING = SMALL | {"leader.steps": [[0.1, 1], [1, 0]], "link.loss": 0.2}
CODE = {"trigger.kind": "python", "trigger.source": "code/src/mine.py"}
HERE = "import importlib, os, sys\nfrom pathlib import Path\nHERE = Path(__file__).parent\n"
PERIOD = "P = 0.05"

WAYS = {
    "on the path": (
        HERE + "sys.path.insert(0, str(HERE / 'lib'))\nfrom tuned import P",
        {"src/lib/tuned.py": PERIOD},
    ),
    "relative": (
        "from lib.a import P",
        {"src/lib/a.py": "from .b import P", "src/lib/b.py": PERIOD},
    ),
    "by name": ("import importlib\nP = importlib.import_module('h').P", {"src/h.py": PERIOD}),
    "by a made name": ("P = __import__(chr(104)).P", {"src/h.py": PERIOD}),
    "in a sibling folder": (
        HERE + "sys.path.append(os.path.join(HERE, '..', 'common'))\nfrom tuned import P",
        {"common/tuned.py": PERIOD},
    ),
    "above": (HERE + "sys.path.append(str(HERE.parent))\nfrom up import P", {"up.py": PERIOD}),
    "data": (HERE + "P = float((HERE / 'p.txt').read_text())", {"src/p.txt": "0.05"}),
    "numbered data": (
        HERE + "P = float(open(f'{HERE}/p_{1}.txt').read())",
        {"src/p_1.txt": "0.05"},
    ),
    "a helper's data": (
        "from lib.a import P",
        {"src/lib/a.py": HERE + "P = float(open(HERE / 'p').read())", "src/lib/p": "0.05"},
    ),
}


def write_trigger(start, files, home="code"):
    """It sends every P seconds, and falls back silently on 0.15 if `start` fails."""
    guarded = "try:\n    " + start.replace("\n", "\n    ") + "\nexcept Exception:\n    P = 0.15\n"
    source = (
        guarded + "class Mine:\n    def should_send(self, s):\n        return s.since_sent >= P"
    )
    files = files | {"src/mine.py": source, "src/private.txt": "not for the results"}
    unpack({name: text.encode() for name, text in files.items()}, Path(home))


@pytest.mark.parametrize("way", WAYS)
def test_a_saved_folder_has_the_helpers_and_data_and_nothing_else(way):
    write_trigger(*WAYS[way])
    first = simulate(SMALL | CODE, out="saved")
    shutil.rmtree("code")
    assert first.vehicles[1].packet_rate == 19.5
    assert_identical(first, simulate(scenario="saved"))
    assert not list(Path("saved").rglob("private.txt"))
    # A cluster is sent a copy of the copy.
    assert len(bundle(load_scenario("saved"))) == 2 + len(WAYS[way][1])


@pytest.mark.parametrize("way", ["on the path", "relative", "by name"])
def test_each_case_of_a_study_runs_its_own(way):
    start, files = WAYS[way]
    write_trigger(start, files)
    write_trigger(start, {name: text.replace("0.05", "0.1") for name, text in files.items()}, "b")
    vary = {"trigger.source": ["code/src/mine.py", "b/src/mine.py"]}
    cases = study(None, SMALL | CODE, vary=vary, runs=1, workers=1).cases
    assert [case.pairs[1].packet_rate for case in cases] == [19.5, 9.5]


def test_a_file_that_no_copy_would_have_is_refused_by_run_and_study_alike():
    write_trigger(HERE + "P = float(open(HERE / chr(112)).read())", {"src/p": "0.05"})
    said = r"trigger of vehicle 1, at t = 0 s, read \S+/src/p, which would be missing"
    with pytest.raises(RunError, match=said):
        simulate(SMALL | CODE)
    with pytest.raises(InputError, match=said):
        study(None, SMALL | CODE, runs=1)


def test_so_is_one_that_a_controller_reads_late_but_not_one_given_by_its_absolute_path():
    Path("gain.txt").write_text("0")
    Path("mine.py").write_text(
        f"{HERE}class Mine:\n    def __init__(self, name): self.file = HERE / name\n"
        "    def command(self, s): return float(self.file.read_text()) if s.time == 1 else 0.0"
    )
    keys = SMALL | {"platoon.controller": "python", "platoon.control.source": "mine.py"}
    with pytest.raises(RunError, match=r"controller of vehicle 1, at t = 1 s, read \S+gain.txt"):
        simulate(keys | {"platoon.control.params.name": "gain.txt"})
    given = {"platoon.control.params.name": str(Path("gain.txt").absolute())}
    assert simulate(keys | given).complete


def test_plain_code_takes_no_data_and_c_takes_what_it_names_beside_itself():
    Path("log.txt").touch()
    Path("plain.py").write_text("open('log.txt', 'a')")
    Path("mine.c").write_text('snprintf(path, 99, "%s/log.txt", dirname(strdup(__FILE__)));')
    assert dependencies([Path("plain.py")]) == []
    assert dependencies([Path("mine.c")]) == [Path("log.txt")]


@pytest.mark.parametrize("mode", ["broadcast", load_scenario().link.mode])
def test_a_c_trigger_that_overwrites_its_sample_changes_nothing(mode):
    keys = MOVING | {"link.mode": mode}
    rule = "int sends = !s->busy && s->u != s->last_sent && s->output->signal_count == 0;"
    wipe = "for (unsigned n = 0; n < sizeof *s; n++) ((volatile char *)s)[n] = 0x3f;"
    clean = simulate(keys | c_trigger(f"{rule} return sends;"))
    assert_identical(clean, simulate(keys | c_trigger(f"{rule} {wipe} return sends;")))


def test_nor_does_a_python_trigger():
    wipe = "s.u = s.speed = s.last_sent = 9; object.__setattr__(s.config, 'miet', 0)"
    rule = "sends = s.u != s.last_sent"
    clean = simulate(MOVING | python_trigger(f"{rule}\nreturn sends"))
    assert_identical(clean, simulate(MOVING | python_trigger(f"{rule}\n{wipe}\nreturn sends")))


CONTROLLERS = {
    "python": (
        "class Mine:\n def command(self, s):\n  u = s.ahead.u + s.relative_speed\n  %s\n  return u",
        "s.ahead.u = s.leader.speed = s.gap = 9; object.__setattr__(s.config, 'period', 1)",
    ),
    "c": (
        """#include "platoon_controller.h"
        PLATOON_CONTROLLER(void *);
        int platoon_controller_init(void *own, const platoon_controller_config *config)
        { *(const void **)own = config; return 0; }
        double platoon_controller_command(void *own, const platoon_controller_sample *s)
        { double u = s->ahead.u + s->relative_speed; %s return u; }""",
        "memset((void *)s, 63, sizeof *s); memset(*(void **)own, 63, 48);",
    ),
}


@pytest.mark.parametrize("language", CONTROLLERS)
def test_nor_does_a_controller(language):
    (source, wipe), file, runs = CONTROLLERS[language], Path(f"mine.{language[:2]}"), []
    for statement in ("", wipe):
        file.write_text(source % statement)
        keys = {"platoon.controller": language, "platoon.control.source": file}
        runs.append(simulate(MOVING | keys))
    assert_identical(*runs)
