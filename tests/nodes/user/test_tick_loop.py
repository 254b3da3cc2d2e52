"""The loop that is compiled into a trigger's library shows it what the kernel's own loop shows."""

import subprocess
from pathlib import Path

import pytest

from nodes.user.native import INCLUDE
from orchestrator import load_scenario, run
from orchestrator.planning.plan import make_plan

HASHES_ALL = """
#include <string.h>
#include "platoon_trigger.h"
PLATOON_TRIGGER(uint64_t);
int platoon_trigger_init(void *state, const platoon_config *config) { return 0; }
int platoon_trigger_should_send(void *state, const platoon_sample *sample)
{
    uint64_t *hash = (uint64_t *)state, words[11];
    memcpy(words, sample, sizeof words);
    for (int n = 0; n < 11; n++) *hash = (*hash ^ words[n]) * 0x100000001b3u + (*hash >> 29);
    platoon_log(sample, "hash", (double)(*hash >> 12));
    if (*hash % 3 == 0) platoon_choose_value(sample, sample->u + 0.01);
    return *hash % 41 == 0;
}
"""
KEYS = {
    "duration": 3,
    "platoon.followers": 3,
    "vehicle.2.controller": "path",
    "leader": {"steps": [[0.2, -2]]},
    "link.loss": 0.2,
    "trigger": {"kind": "c", "signals": ["hash"], "chooses_value": True, "uptime": 3e7},
}


def outcome(source):
    keys = KEYS | {"trigger.source": source}
    library = make_plan(load_scenario(None, keys)).nodes[1].radio.trigger.code.library
    result = run(None, keys, engine="inline")
    logs = result.packets.tobytes(), result.signals["trigger_hash"].tobytes()
    return b"platoon_trigger_tick_loop" in library.contents, logs


@pytest.mark.parametrize(
    ("name", "ending", "has_loop"),
    [("own.c", "", True), ("own.cpp", "", True), ("own.c", "#define row 3", False)],
)
def test_every_field_is_that_of_a_library_built_without_it(name, ending, has_loop):
    Path("plain.c").write_text(HASHES_ALL)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-I", INCLUDE, "plain.c", "-o", "plain.so"], check=True
    )
    Path(name).write_text(HASHES_ALL + ending)
    has_one, expected = outcome("plain.so")
    assert not has_one
    assert outcome(name) == (has_loop, expected)
