from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError, Scenario, load_scenario
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.merging import parse_settings
from orchestrator.scenario.section import all_keys

from support import platoon


def load(*settings, source=None):
    return load_scenario(source, parse_settings(settings))


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("platoon.headwey=1", "platoon.headwey: unknown key. Did you mean platoon.headway?"),
        ("mati=0.1", "Did you mean trigger.mati?"),
        ("link.delay.maks=1", "Did you mean link.delay.max?"),
        ("platoon.kp=nan", "platoon.kp: must be a finite number"),
        ("leader.steps=[[1, inf]]", "leader.steps: must be a finite number"),
        ("leader.steps=[[2, 1], [1, 0]]", "leader.steps: the times must increase"),
        ("trigger.miet=0.3", "trigger.miet: 0.3 s is above trigger.mati"),
        ("trigger.mati=0.2004", "trigger.mati: 0.2004 s is not a whole number of ticks"),
        ("tick=0.003", "trigger.miet"),
        ("tick=0.0003333333333", "tick: must be a whole number of nanoseconds"),
        ("platoon.kp=9", "platoon.kp: the control loop is unstable"),
        ("platoon.followers=500", "platoon.followers: must be below 500"),
        ("platoon.followers=0", "platoon.followers: must be at least 1"),
        ("platoon.followers=true", "platoon.followers: must be a whole number"),
        ("duration=1e9", "duration: must be at most"),
        ("log.interval=1e-6", "log.interval: the log would have more than"),
        ("link.mode=fast", "link.mode: must be 'acknowledged', 'broadcast' or 'ideal-reset'"),
        ("link.delay.law=gamma", "link.delay.max: is missing"),
        ("link.delay.rate=3", "link.delay.rate: does not apply"),
        ("link.delay={law='gamma', shape=900, scale=1, max=0.1}", "link.delay.max"),
        ("link.timeout=0.01", "link.timeout"),
        ("leader.trace=missing.csv", "missing.csv"),
        ("leader={steps=[], sine={}}", "leader.sine: the leader already has leader.steps"),
        ("vehicle.16.kp=1", "vehicle.16: no such vehicle"),
        ("vehicle.2.kp=9", "vehicle.2.kp: the control loop is unstable"),
        ("vehicle.2.lenght=9", "vehicle.2.lenght: unknown key. Did you mean length?"),
        ("vehicle.2.trigger.mati=0.1001", "vehicle.2.trigger.mati"),
        ("vehicle.15.link.loss=0.1", "vehicle.15.link: the last vehicle"),
        ("vehicle.0.trigger.mati=0.1", "vehicle.0.trigger: the leader sends no packets"),
        ("format_version=2", "Upgrade"),
        ("headway", "KEY=VALUE"),
    ],
)
def test_a_bad_scenario_names_the_key(setting, said):
    with pytest.raises(InputError) as caught:
        make_plan(load(setting))
    assert said in str(caught.value)


def test_bad_input_exits_2_and_leaves_nothing():
    Path("bad.toml").write_text("seed = 1\n[platoon\n")
    assert "line 2" in platoon("run", "bad.toml", status=2).stderr
    assert "no such scenario" in platoon("run", "absent.toml", status=2).stderr
    assert platoon("run", "--set", "tick=0", "--json", status=2).stdout == ""
    assert not Path("runs").exists()


def test_a_change_of_kind_drops_the_old_kinds_keys():
    scenario = load(
        "link.delay.value=.1", "link.delay.law=constant", "leader.steps=[]", source="demo"
    )
    assert (scenario.link.delay.max, scenario.link.delay.value) == (None, 0.1)
    assert scenario.leader.trace is None


def test_a_folder_does_not_silently_shadow_a_shipped_scenario():
    Path("demo").mkdir()
    Path("demo/scenario.toml").write_text("seed = 1")
    with pytest.raises(InputError, match="both"):
        load(source="demo")
    assert [load(source=name).seed for name in ("./demo", Path("demo"), "shipped:demo")] == [
        1,
        1,
        42,
    ]


def test_paths_start_from_the_file_or_from_the_working_folder(tmp_path):
    Path("sub").mkdir()
    Path("sub/s.toml").write_text('leader.trace = "a.csv"')
    assert load(source="sub/s.toml").leader.trace == str(tmp_path / "sub/a.csv")
    assert load("leader.trace=b.csv", source="sub/s.toml").leader.trace == str(tmp_path / "b.csv")


@given(
    st.dictionaries(
        st.sampled_from([*all_keys(Scenario), "vehicle.1", "vehicle.1.link", "vehicle.0.link"]),
        st.recursive(
            st.floats() | st.integers() | st.booleans() | st.text(max_size=3),
            lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("law"), inner),
            max_leaves=4,
        ),
        max_size=2,
    )
)
def test_any_value_gives_a_plan_or_a_short_error(overrides):
    try:
        assert make_plan(load_scenario(None, overrides)).duration > 0
    except InputError as error:
        assert len(str(error)) < 400
