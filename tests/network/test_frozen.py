from dataclasses import field, replace

from network.frozen import frozen


@frozen
class Point:
    x: int
    note: str = field(default="", compare=False, repr=False)


@frozen
class Other(Point):
    pass


def test_instances_go_by_their_class_and_their_fields():
    assert len({Point(1), Point(1, "same"), replace(Point(1), x=2), Other(1)}) == 3
    assert repr(Other(1, "hidden")) == "Other(x=1)"
