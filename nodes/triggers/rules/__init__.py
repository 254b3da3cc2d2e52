"""The built-in triggers, by their `trigger.kind`. A new one is a file here and a line below."""

from nodes.triggers.rule import Rule
from nodes.triggers.rules import cam, dynamic, static

RULES: dict[str, Rule] = {
    "static": static.STATIC,
    "periodic": static.PERIODIC,
    "send-on-delta": static.SEND_ON_DELTA,
    "cam": cam.CAM,
    "dynamic": dynamic.DYNAMIC,
}
