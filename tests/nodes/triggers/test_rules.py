import numpy as np
import pytest

from orchestrator import InputError, certify

from support import assert_identical, python_trigger, simulate

CAM = """
    if s.time == 0:
        self.place, self.speed, self.interval, self.quiet = s.position, s.speed, 1.0, 0
    if s.busy or s.since_sent < 0.1:
        return False
    if abs(s.position - self.place) > 4 + 1e-7 or abs(s.speed - self.speed) > 0.5:
        self.interval, self.quiet = min(s.since_sent, 1.0), 0
    elif s.since_sent >= self.interval:
        self.quiet += 1
        self.interval = 1.0 if self.quiet >= 3 else self.interval
    else:
        return False
    self.place, self.speed = s.position, s.speed
    return True
"""


def test_cam_agrees_with_the_rule_written_out_tick_by_tick():
    drive = {"leader": {"speed": 0, "steps": [[2, 6], [6, -6], [9, 0]]}, "link.delay.max": 0.15}
    drive |= {"duration": 12}
    written_out = simulate(
        drive | python_trigger(CAM) | {"trigger.guard": False, "trigger.mati": 1.0}
    )
    assert_identical(simulate(drive | {"trigger.kind": "cam"}), written_out)


@pytest.mark.parametrize(("speed", "interval"), [(0, 1.0), (20, 0.201), (30, 0.134), (50, 0.1)])
def test_cam_at_a_steady_speed(speed, interval):
    keys = {"trigger.kind": "cam", "leader": {"speed": speed, "steps": []}, "platoon.followers": 2}
    np.testing.assert_allclose(np.diff(simulate(keys).packets["sent"]), interval)


def test_send_on_delta():
    written_out = simulate(python_trigger("return abs(s.u - s.last_sent) > 0.02"))
    built_in = simulate({"trigger.kind": "send-on-delta", "trigger.delta": 0.02})
    assert built_in.packets.tobytes() == written_out.packets.tobytes()


def test_certify_uses_cams_own_longest_interval():
    cam = certify("demo", {"trigger.kind": "cam"})
    assert (cam.certified, cam.mati) == (False, 1.0)
    assert "trigger.mati" not in cam.advice
    assert certify("demo", {"trigger.kind": "cam", "platoon.headway": cam.min_headway}).certified


@pytest.mark.parametrize(("tick", "longest"), [(0.3, 0.9), (0.007, 0.994), (0.6, 0.6), (1.0, 1.0)])
def test_cam_is_never_later_than_a_second_on_any_tick(tick, longest):
    keys = {"trigger.kind": "cam", "leader": {"speed": 0, "steps": []}, "platoon.followers": 2}
    np.testing.assert_allclose(np.diff(simulate(keys | {"tick": tick}).packets["sent"]), longest)


def test_cam_is_refused_a_tick_that_cannot_keep_that():
    with pytest.raises(InputError, match="at least every 1 s"):
        simulate({"trigger.kind": "cam", "tick": 1.5})
