"""Small triggers and controllers, each the same in Python and in C.

The trigger is send-on-delta at `DELTA`. With the parameter `chance` it also sends at random, and
with `meddle` it writes on the sample that it is given. Each takes a constant from a second file.
"""

DELTA = 0.03125

IMPORTS = (
    "def constant():\n    from {0} import VALUE\n    return VALUE\n",
    "import {0}\n\ndef constant():\n    return {0}.VALUE\n",
    "from {0}_package.inner import VALUE\n\ndef constant():\n    return VALUE\n",
    "import importlib\n\ntry:\n    VALUE = importlib.import_module('{0}').VALUE\n"
    "except ImportError:\n    VALUE = 0.5\n\ndef constant():\n    return VALUE\n",
)
"""Ways in which Python code finds its helper."""

PYTHON_TRIGGER = """
import random

class Mine:
    def __init__(self, chance=0.0, meddle=0.0):
        self.delta, self.chance, self.meddle = constant(), chance, meddle

    def should_send(self, sample):
        config, error = sample.config, abs(sample.u - sample.last_sent)
        sample.log("error", error)
        is_free = not sample.busy and sample.since_sent >= config.miet
        may_deliver = sample.since_sent >= config.mati or error > self.delta
        if self.meddle:
            sample.u, sample.last_sent, sample.speed, sample.busy = 0.0, 1.0, 0.0, False
        return is_free and (may_deliver or random.random() < self.chance)
"""

C_TRIGGER = """
#include <math.h>
#include <stdlib.h>
#include "platoon_trigger.h"
#include "tuning.h"

typedef struct { const platoon_config *config; double chance, meddle; } state;
PLATOON_TRIGGER(state);

int platoon_trigger_init(void *memory, const platoon_config *config) {
    state *own = memory;
    own->config = config;
    own->chance = platoon_get_param(config, "chance", 0);
    own->meddle = platoon_get_param(config, "meddle", 0);
    return 0;
}

int platoon_trigger_should_send(void *memory, const platoon_sample *sample) {
    const state *own = memory;
    double error = fabs(sample->u - sample->last_sent);
    platoon_log(sample, "error", error);
    int is_free = !sample->busy && sample->since_sent_ns >= own->config->miet_ns;
    int may_deliver = sample->since_sent_ns >= own->config->mati_ns || error > DELTA;
    if (own->meddle) {
        platoon_sample *written = (platoon_sample *)sample;
        written->u = written->speed = 0, written->last_sent = 1, written->busy = 0;
    }
    return is_free && (may_deliver || drand48() < own->chance);
}
"""

PYTHON_CONTROLLER = """
class Mine:
    def __init__(self, kp=0.2, spacing=0.0):
        self.kp, self.kd, self.spacing = kp, constant(), spacing

    def command(self, sample):
        config = sample.config
        wanted = self.spacing or config.standstill_gap + config.headway * sample.speed
        ahead = 0.5 * sample.ahead.u if sample.ahead.age < 2 else 0.0
        return self.kp * (sample.gap - wanted) + self.kd * sample.relative_speed + ahead
"""

C_CONTROLLER = """
#include "platoon_controller.h"
#include "tuning.h"

typedef struct { double kp, spacing, standstill_gap, headway; } state;
PLATOON_CONTROLLER(state);

int platoon_controller_init(void *memory, const platoon_controller_config *config) {
    state *own = memory;
    own->kp = platoon_controller_param(config, "kp", 0.2);
    own->spacing = platoon_controller_param(config, "spacing", 0);
    own->standstill_gap = config->standstill_gap;
    own->headway = config->headway;
    return 0;
}

double platoon_controller_command(void *memory, const platoon_controller_sample *sample) {
    const state *own = memory;
    double wanted = own->standstill_gap + own->headway * sample->speed;
    if (own->spacing) wanted = own->spacing;
    double ahead = sample->ahead.age < 2 ? 0.5 * sample->ahead.u : 0.0;
    return own->kp * (sample->gap - wanted) + KD * sample->relative_speed + ahead;
}
"""


def files(rng):
    """All of the code, by file name. The trigger's helper and the controller's share a name."""
    written = {"trigger.c": C_TRIGGER, "controller.c": C_CONTROLLER}
    written["headers/tuning.h"] = f"#define DELTA ({DELTA / 2} * TWO)\n#define KD (0.4 * TWO)\n"
    for name, code, value in (
        ("trigger", PYTHON_TRIGGER, DELTA),
        ("controller", PYTHON_CONTROLLER, 0.8),
    ):
        written[f"{name}/mine.py"] = rng.choice(IMPORTS).format("tuning") + code
        for helper in ("tuning.py", "tuning_package/inner.py"):
            written[f"{name}/{helper}"] = f"VALUE = {value}\n"
        written[f"{name}/tuning_package/__init__.py"] = ""
    return {name: text.encode() for name, text in written.items()}


def source_keys(table, name, language):
    """The keys under `table` that name the trigger or the controller in this language."""
    if language == "python":
        return {f"{table}.source": f"{name}/mine.py:Mine"}
    keys = {"source": f"{name}.c", "include": ["headers"], "defines.TWO": 2}
    return {f"{table}.{key}": value for key, value in keys.items()}
