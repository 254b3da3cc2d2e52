"""The report that `platoon check` returns, and its conversion to JUnit test cases."""

from dataclasses import dataclass, field
from typing import Any

from orchestrator.wording.junit import TestCase

SUITE = "platoon check-trigger"
"""The JUnit suite's name under both names of the command. CI systems key their history on it."""


@dataclass(frozen=True)
class Check:
    """One thing that `check` looked at, or one warning.

    `detail` says what was seen. A failure or a warning also has its `time` in seconds, if it has
    one, a `scenario` file in which it happens, and a `command` that shows it again. A check that
    could not be `made` counts as passed, and says why.

    >>> Check("rest: MATI", True, "the longest interval is 0.2 s").passed
    True
    """

    name: str
    passed: bool
    detail: str
    time: float | None = None
    scenario: str | None = None
    command: str | None = None
    made: bool = True


@dataclass
class TriggerReport:
    """The answer of `check`. docs/guide/checking.md describes each field.

    `checks` decide whether it `passed`. `warnings` name what is plainly wrong though the code
    respects the MIET and the MATI; with `strict` they fail too. `unreached` has, by source file,
    the lines that no trial ran, and `devices` what each board reported of itself.

    Examples:
        >>> class Eager:
        ...     def should_send(self, sample):
        ...         return sample.since_sent >= sample.config.miet
        >>> keys = {"trigger.source": Eager, "platoon.followers": 2, "duration": 1}
        >>> check_trigger(None, keys, only="criteria", max_rate=10).passed
        False
    """

    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    certificate: dict[str, Any] | None = None
    comparison: dict[str, Any] | None = None
    first_difference: dict[str, Any] | None = None
    warnings: list[Check] = field(default_factory=list)
    unreached: dict[str, list[int]] = field(default_factory=dict)
    devices: list[dict[str, Any]] = field(default_factory=list)

    @property
    def has_verdict(self) -> bool:
        """Whether any check could be made."""
        return bool(self.warnings) or any(check.made for check in self.checks)

    @property
    def passed(self) -> bool:
        """Whether something was checked, and no check failed."""
        return self.has_verdict and all(check.passed for check in self.checks)

    def assert_passed(self) -> None:
        """Fail a pytest test, with each failure's time and scenario."""
        __tracebackhide__ = True
        if not self.passed:
            raise AssertionError("\n".join(describe(c) for c in self.checks if not c.passed))


def describe(finding: Check) -> str:
    """A failure or a warning as text, with the command that reproduces it."""
    command = f"\n  To reproduce it: {finding.command}" if finding.command else ""
    return f"{finding.name}: {finding.detail}{command}"


def as_test_cases(report: TriggerReport) -> list[TestCase]:
    """A JUnit test case for each check of the report."""
    return [
        TestCase(
            "trigger",
            check.name,
            "skipped" if not check.made else "passed" if check.passed else "failure",
            check.detail,
            describe(check),
        )
        for check in report.checks
    ]
