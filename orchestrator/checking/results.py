"""What a check of a trigger found."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str
    time: float | None = None
    """Of the failure."""
    scenario: str | None = None
    """A scenario file that reproduces the failure."""
    command: str | None = None


@dataclass
class TriggerReport:
    """The answer of `check_trigger`. docs/triggers.md describes each field."""

    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    certificate: dict[str, Any] | None = None
    comparison: dict[str, Any] | None = None
    first_difference: dict[str, Any] | None = None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def assert_passed(self) -> None:
        """Fail a pytest test, with each failure's time and scenario."""
        __tracebackhide__ = True
        if not self.passed:
            raise AssertionError("\n".join(describe(c) for c in self.checks if not c.passed))


def describe(failure: Check) -> str:
    return f"{failure.name}: {failure.detail}\n  To reproduce it: {failure.command}"


def as_junit(report: TriggerReport) -> bytes:
    def text(words: str) -> str:
        return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", words)

    failures = sum(not check.passed for check in report.checks)
    counts = {"tests": str(len(report.checks)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="platoon check-trigger")
    for check in report.checks:
        case = ElementTree.SubElement(suite, "testcase", classname="trigger", name=check.name)
        if check.passed:
            ElementTree.SubElement(case, "system-out").text = text(check.detail)
        else:
            failure = ElementTree.SubElement(case, "failure", message=text(check.detail))
            failure.text = text(describe(check))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
