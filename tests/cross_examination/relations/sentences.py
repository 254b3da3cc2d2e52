"""Sentences are claims: their figures are in the data, and their advice works.

Nothing here depends on a phrase, only on figures and on settings of the form `key = value`.
"""

import html
import json
import re
from dataclasses import asdict

import numpy as np

import orchestrator as platoon
from cross_examination import schema
from cross_examination.relations.registry import close, expect, relation
from cross_examination.trial import require

SETTING = re.compile(r"([a-z_]+(?:\.\w+)*) = (\"[^\"]*\"|true|false|-?\d+(?:\.\d+)?(?:e-?\d+)?)")
FIGURE = re.compile(r"(?<![\w.])\d+\.\d+(?!\.?\d|e[-+]?\d)")
GRAVITY = 9.81


def _numbers(data):
    if isinstance(data, dict):
        data = list(data.values())
    if isinstance(data, list | tuple):
        return [number for item in data for number in _numbers(item)]
    return [abs(data)] if isinstance(data, int | float) else []


def _expect_figures_in(data, sentence):
    """Those of three digits or more, to their last digit, also in thousandths or in percent."""
    known = np.array([GRAVITY, *_numbers(data)], dtype=float)
    known = np.concatenate([known, 1000 * known, 100 * known, 100 * np.abs(known - 1)])
    for figure in FIGURE.findall(SETTING.sub("", sentence)):
        if len(figure.replace(".", "").lstrip("0")) >= 3:
            unit = 10.0 ** -len(figure.partition(".")[2])
            is_known = (np.abs(known - float(figure)) <= unit).any()
            expect(is_known, "a figure is not in the data", f"{figure} in: {sentence}")


def _settings(sentence):
    found = SETTING.findall(sentence)
    return [
        (key, json.loads(it)) for key, it in found if schema.shared_name(key) in schema.fields()
    ]


def _following(trial, settings):
    """The scenario with these settings, also wherever a vehicle has its own."""
    settings = dict(settings)
    own = {key: schema.shared_name(key) for key in trial.keys}
    return trial.keys | {key: settings[it] for key, it in own.items() if it in settings} | settings


@relation()
def figures_of_a_run_are_in_its_data(trial):
    """Each figure in the verdict and the warnings is in the summary, the scenario or the log."""
    run = trial.run()
    logs = (np.nan_to_num(signal) for signal in run.signals.values())
    extremes = [float(it) for log in logs for it in (*log.min(axis=0), *log.max(axis=0))]
    _expect_figures_in([dict(run.summary), trial.settings], run.summary["verdict"])
    for warning in run.summary.get("warnings", ()):
        # What a radio would deliver at another distance or load is a prediction, and not data.
        if not warning.startswith("The radio's law does not fit"):
            _expect_figures_in([dict(run.summary), trial.settings, extremes], warning)


@relation()
def figures_of_a_certificate_are_in_its_data(trial):
    """Each figure in the certificate's reason is among its keys, or in the scenario."""
    certificate = trial.certificate()
    require(FIGURE.search(certificate.reason))
    reason = re.sub(r"a sine at \S+ Hz grew", "", certificate.reason)  # a trial that proved nothing
    _expect_figures_in([asdict(certificate), trial.settings], reason)


@relation(0.15)
def certificates_advice_works(trial):
    """Each change that the advice offers certifies the design, or brings it into cover."""
    before = trial.certificate()
    require(_settings(before.advice or ""))

    def works(chosen):
        try:
            after = trial.certificate(_following(trial, chosen))
        except platoon.InputError:
            return False
        if before.until_limit:
            return (after.until_limit or after).status == "certified"
        return after.certified if before.covered else after.covered or bool(after.until_limit)

    # What a sentence offers as one change stands together in it, and alternatives have an "or".
    for alternative in re.split(r"\bor\b", before.advice):
        if chosen := _settings(alternative):
            expect(works(chosen), f"{chosen[0][0]} does not help", before.advice)


@relation(0.4)
def runs_advice_works(trial):
    """A warning or a note that names a new setting is no longer given once that is made."""

    def sentences(run):
        return [*run.summary.get("warnings", ()), *run.summary["notes"]]

    def is_new(key, value):
        now = trial.run().summary["duration"] if key == "duration" else trial.settings.get(key)
        return not close(now, value, 1e-3) if isinstance(now, float) else now != value

    advice = {it: [s for s in _settings(it) if is_new(*s)] for it in sentences(trial.run())}
    require(advice := [(sentence, found) for sentence, found in advice.items() if found])
    sentence, settings = trial.random("advice").choice(advice)
    after = trial.run(_following(trial, settings))
    expect(sentence not in sentences(after), f"{settings[0][0]} does not help", sentence)


def _words(text):
    return set(re.findall(r"\d+(?:\.\d+)?|[^\W\d]+", text.casefold()))


@relation(0.06)
def report_agrees_with_run(trial):
    """The report has the words and figures of the run's verdict, warnings and certificate."""
    require(trial.is_worth_certifying)
    summary, page = trial.run().summary, platoon.report(trial.run().folder).read_text()
    visible = "".join(part.rpartition("</script>")[2] for part in page.split("<script"))
    shown = _words(html.unescape(re.sub(r"<[^>]*>", " ", visible)))
    claims = [("verdict", summary["verdict"]), ("certificate", summary["certificate"]["reason"])]
    for name, sentence in [*claims, *(("warning", it) for it in summary.get("warnings", ()))]:
        missing = _words(sentence) - shown
        # A heading may put the first words otherwise.
        is_shown = len(missing) <= 2 and not any(word[0].isdigit() for word in missing)
        expect(is_shown, f"the report has another {name}", f"it lacks {missing} of: {sentence}")
