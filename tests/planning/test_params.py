"""A parameter whose name C code never mentions gets a note."""

from pathlib import Path

from orchestrator import check, load_scenario, risk, run, study
from orchestrator.planning.params import notes_on_params

from support import c_trigger


def test_names_are_sought_as_words_in_sources_headers_and_macros():
    Path("inc").mkdir()
    Path("inc/names.h").write_text('#define GAIN "kp"')
    Path("own.c").write_text('#include <names.h>\nget("ff"); get(GAIN); get(OTHER);')
    control = {"source": "own.c", "include": ["inc"], "defines": {"OTHER": '"kd"'}}
    control["params"] = dict.fromkeys(["ff", "kp", "kd", "fff", "k"], 1.0)
    keys = {"platoon.controller": "c", "platoon.control": control}
    longer, shorter = notes_on_params(load_scenario(None, keys))
    assert 'controller is given params.fff, but the name "fff" appears nowhere in own.c' in longer
    assert longer.endswith('Did you mean "ff"?')
    assert '"k" appears nowhere' in shorter

    Path("more.o").write_bytes(b"")
    control["source"] = ["own.c", "more.o"]
    assert notes_on_params(load_scenario(None, keys)) == []


def test_every_command_that_runs_the_code_gives_the_note():
    keys = c_trigger("return s->since_sent > 0.1;") | {"trigger.params.detla": 1.0}
    keys |= {"duration": 1.0, "platoon.followers": 2, "leader.steps": [[0.0, 0.1]]}
    for notes in (
        run(None, keys, engine="inline").summary["notes"],
        study(None, keys, runs=1, workers=1).summary["notes"],
        check(None, keys, only="criteria").notes,
        risk(None, keys, workers=1).summary["notes"],
    ):
        assert sum('"detla" appears nowhere in mine.c' in note for note in notes) == 1
