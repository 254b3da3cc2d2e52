import json
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, study
from orchestrator.studies.design import design_study

from support import python_trigger

TINY = {"platoon.followers": 2, "duration": 0.2}


def test_numpy_values_and_infinity_can_be_saved():
    keys = python_trigger("return False", header="")
    Path("mine.py").write_text(
        "class Mine:\n def __init__(self, x): self.x = x\n"
        " def should_send(self, s): return s.since_sent > self.x"
    )
    vary = {"trigger.params.x": np.array([0.05, np.inf])}
    result = study(None, TINY | keys, runs=np.int64(2), workers=np.int8(1), vary=vary, out="out")
    assert [case.scenario.trigger.params["x"] for case in result.cases] == [0.05, np.inf]
    saved = json.loads(Path("out/study.json").read_text(), parse_constant=pytest.fail)
    assert (saved["runs"], saved["vary"]) == (2, {"trigger.params.x": [0.05, "inf"]})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"runs": 2.5}, "study.runs"),
        ({"workers": "2"}, "workers must be"),
        ({"vary": {"seed": 3}}, "study.vary.seed"),
        ({"vary": ["seed"]}, "study.vary"),
        ({"overrides": ["seed=1"]}, "overrides map"),
        ({"overrides": {"vehicle.1.max_braking": None}}, "vehicle.1.max_braking: None cannot"),
        ({"overrides": {"trigger.kind": "python", "trigger.params": {"x": None}}}, "trigger."),
        ({"scheduler": 8786}, "scheduler must be"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_bad_input(arguments, said):
    with pytest.raises(InputError, match=said):
        study(**arguments)


def test_a_study_is_not_refused_for_a_log_that_it_never_writes():
    design = design_study(None, {"duration": 20_000, "platoon.followers": 499}, 1, {})
    assert design.cases[0].scenario.log.interval == 0.01
