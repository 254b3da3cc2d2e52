"""Results as JUnit XML, which build servers read."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple
from xml.etree import ElementTree


class TestCase(NamedTuple):
    """One test case of a JUnit file."""

    group: str
    name: str
    outcome: Literal["passed", "failure", "error", "skipped"]
    message: str
    text: str = ""
    """The full text of a failure or an error, if that is more than the message."""


def as_junit(suite_name: str, cases: Sequence[TestCase], warnings: Sequence[str] = ()) -> bytes:
    """A JUnit file with one test suite. The warnings go in the suite's standard error."""
    outcomes = [str(case.outcome) for case in cases]
    kinds = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {"tests": str(len(cases))} | {k: str(outcomes.count(v)) for k, v in kinds.items()}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=suite_name)
    for group, name, outcome, message, text in cases:
        case = ElementTree.SubElement(suite, "testcase", classname=_text(group), name=_text(name))
        if outcome == "passed":
            ElementTree.SubElement(case, "system-out").text = _text(message)
        else:
            detail = ElementTree.SubElement(case, outcome, message=_text(message))
            detail.text = None if outcome == "skipped" else _text(text or message)
    if warnings:
        ElementTree.SubElement(suite, "system-err").text = _text("\n".join(warnings))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _text(words: str) -> str:
    """The text without the characters that XML forbids."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", words)
