"""The formats of the optional extra: MDF, CAN logs and ROS bags."""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, run

pytestmark = pytest.mark.usefixtures("parsed_in_process")

TIME = np.arange(40) * 0.5
SPEED = (20 + 3 * np.sin(TIME / 4)).round(2)
DBC = """VERSION ""
BO_ 256 Motion: 8 ECU
 SG_ VehicleSpeed : 7|16@0+ (0.036,0) [0|1] "km/h" X
BO_ 257 Engine: 8 ECU
 SG_ EngineSpeed : 0|16@1+ (1,0) [0|9000] "rpm" X
BO_ 2566844926 CCVS: 8 ECU
 SG_ WheelSpeed : 7|16@0+ (0.036,0) [0|250] "km/h" X
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
BA_ "VFrameFormat" BO_ 2566844926 3;
CM_ SG_ 256 "a comment that lacks its signal";
"""


def assert_is_the_drive(found):
    np.testing.assert_allclose(found.recorded, [TIME, SPEED], atol=1e-5)


def can_log(name, identifier=256):
    can = pytest.importorskip("can")
    Path("car.dbc").write_text(DBC)
    with can.Logger(name) as log:
        for t, v in zip(1.7e9 + TIME, SPEED, strict=True):
            speed = round(100 * v).to_bytes(2) + bytes(6)
            frames = [(identifier, speed), (257, bytes(8))] + [(identifier, b"\xff" * 8)] * (
                identifier > 256
            )
            for n, (number, data) in enumerate(frames):
                log(can.Message(t + n / 10, number, number > 0x7FF, data=data, channel=0))
    return Path(name)


@pytest.mark.parametrize("name", ["can.asc", "can.blf", "can.log", "can.mf4"])
def test_a_can_log(trace, name):
    path = can_log(name)
    with pytest.raises(InputError, match=r"--dbc FILE$"):
        trace(path)
    assert_is_the_drive(trace(path, dbc=Path("car.dbc")))


def test_j1939_from_any_address_and_without_what_is_not_available(trace):
    assert_is_the_drive(trace(can_log("can.log", 0x0CFEF117), dbc="car.dbc"))


def test_an_asc_file_with_relative_stamps(trace):
    Path("car.dbc").write_text(DBC)
    frames = (f" 0.5 1 100 Rx d 2 {round(100 * v).to_bytes(2).hex(' ')}\n" for v in SPEED)
    header = "date Tue May 27 04:09:35.000 pm 2014\nbase hex  timestamps relative\n"
    header += "internal events logged\n"
    assert_is_the_drive(trace(header + "".join(frames), dbc="car.dbc"))


def test_a_saved_run_carries_its_database():
    keys = {"leader.trace": can_log("can.log"), "leader.dbc": "car.dbc", "platoon.followers": 1}
    first = run(None, keys, engine="inline", out="saved")
    Path("car.dbc").unlink()
    again = run(shutil.move("saved", "moved"), engine="inline")
    assert again.vehicles[0].peak_deceleration == first.vehicles[0].peak_deceleration > 0.5


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_channels_each_on_their_own_clock(trace, version):
    asammdf = pytest.importorskip("asammdf")
    file, steps = asammdf.MDF(version=version), (100 * SPEED).round().astype("u2")
    file.append(asammdf.Signal(np.arange(9.0), np.arange(9.0), "rpm", "EngineSpeed"))
    file.append(asammdf.Signal(steps, TIME, "km/h", "VehSpd", conversion={"a": 0.036, "b": 0}))
    file.append(asammdf.Signal(steps, TIME, "km/h", "Speed", conversion={"formula": "X * 2"}))
    assert_is_the_drive(trace(file.save("drive.mdf")))  # a formula is never evaluated


def message(store, kind):
    """A message of this type, full of zeros."""
    from rosbags.interfaces import Nodetype

    def zero(node, detail):
        if node == Nodetype.NAME:
            return message(store, detail)
        return np.zeros(detail[1]) if node == Nodetype.ARRAY else "" if detail[0] == "string" else 0

    return store.types[kind](**{name: zero(*field) for name, field in store.fielddefs[kind][1]})


@pytest.mark.parametrize("suffix", ["bag", "db3", "mcap"])
def test_a_ros_bag_goes_by_the_senders_stamps(trace, suffix):
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if suffix == "bag" else Stores.LATEST)
    pack = store.serialize_ros1 if suffix == "bag" else store.serialize_cdr
    plugin = rosbag2.StoragePlugin["MCAP" if suffix == "mcap" else "SQLITE3"]
    writer = (
        rosbag1.Writer("a.bag")
        if suffix == "bag"
        else rosbag2.Writer("a", version=9, storage_plugin=plugin)
    )
    kinds = {"/odom": "nav_msgs/msg/Odometry", "/imu": "sensor_msgs/msg/Imu"}
    with writer:
        topics = {
            topic: writer.add_connection(topic, kind, typestore=store)
            for topic, kind in kinds.items()
        }
        odometry, imu = (message(store, kind) for kind in kinds.values())
        for n, (t, v) in enumerate(zip(TIME, SPEED, strict=True)):
            odometry.header.stamp.sec, odometry.header.stamp.nanosec = 9 + int(t), int(t % 1 * 1e9)
            odometry.twist.twist.linear.x, odometry.twist.twist.linear.y = 0.6 * v, 0.8 * v
            for topic, content in (("/odom", odometry), ("/imu", imu)):
                writer.write(topics[topic], 10**9 + n, pack(content, kinds[topic]))
    [path] = Path().glob(f"**/*.{suffix}")
    assert_is_the_drive(trace(path))
    if suffix != "bag":
        with pytest.raises(InputError, match=f"the bag inside it, such as {path}"):
            trace(Path("a"))


@pytest.mark.parametrize(
    ("content", "library"),
    [(b"MDF     4.10", "asammdf"), (b"#ROSBAG V2.0\n", "rosbags"), (b"(1.5) can0 100#00\n", "can")],
)
def test_without_the_extra_the_error_names_it(trace, monkeypatch, content, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"platoon-cosim\[loggers\]"):
        trace(content)


@pytest.mark.parametrize("base", ["hex", "dec"])
def test_an_asc_file_that_names_its_messages(trace, base):
    Path("car.dbc").write_text(DBC)
    text = f"date Tue May 27 04:09:35.000 pm 2014\nbase {base}  timestamps absolute\n"
    text, form = f"{text}no internal events logged\n", "x" if base == "hex" else "d"
    for t, v in zip(TIME, SPEED, strict=True):
        data = " ".join(format(byte, form) for byte in round(100 * v).to_bytes(2))
        text += f" {t:.6f} 1  Motion  Tx d 2 {data}\n {t:.6f} 1  Not_known  Rx d 1 0\n"
    found = trace(text, dbc="car.dbc")
    assert_is_the_drive(found)
    assert "message 'Motion'" in found.understood["format"]


def bag_with_commands(measured_kind):
    """As older recorders write it, with no definitions of its types."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag2
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.LATEST)
    kinds = {"/cmd_vel": "geometry_msgs/msg/Twist", "/pose": "geometry_msgs/msg/Pose"}
    with rosbag2.Writer("a", version=8) as writer:
        twist, pose = (message(store, kind) for kind in kinds.values())
        for (topic, kind), content in zip(kinds.items(), (twist, pose), strict=True):
            connection = writer.add_connection(topic, kind, typestore=store)
            for t in TIME:
                twist.linear.x, pose.position.x = 2.0, 1.5 * t
                writer.write(connection, int(1e9 * (1 + t)), store.serialize_cdr(content, kind))
    with closing(sqlite3.connect(path := Path("a/a.db3"))) as bag, bag:
        bag.execute("UPDATE topics SET type = ? WHERE name = '/pose'", [measured_kind])
        bag.execute("UPDATE schema SET schema_version = 3")
    return path


def test_commands_do_not_pass_for_the_drive(trace):
    with pytest.raises(InputError) as asked:
        trace(path := bag_with_commands("geometry_msgs/msg/Pose"))
    assert asked.value.missing == {"sheet": "/pose"}
    np.testing.assert_allclose(trace(path, sheet="/pose").values, 1.5)


def test_topics_that_cannot_be_decoded_are_named(trace):
    path = bag_with_commands("robot/msg/State")
    for options in ({}, {"sheet": "pose"}):
        with pytest.raises(InputError, match=r"cannot decode: /pose \(robot/msg/State\)"):
            trace(path, **options)
    assert trace(path, sheet="/cmd_vel").values[0] == 2
