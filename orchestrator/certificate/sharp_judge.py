"""Judging a string's links by every test, and by trial runs where none decides."""

from dataclasses import replace
from math import inf

from orchestrator.certificate import quick, sharp
from orchestrator.certificate.judgement import TESTS, Judgement, certified, growth
from orchestrator.certificate.judges import Judge
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.model import own_keys
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.theory.pair import OutOfReachError


class SharpJudge(Judge):
    """The judge of `platoon certify`."""

    def decide(self, link: LinkGroup) -> Judgement:
        if not self.pair.is_stable:
            why = "with its actuator and sensor delays, a car's own control loop is unstable"
            return Judgement(link, "unstable", "exact", why)
        proof = sharp.prove(self.pair, link)
        if proof.headway <= self.pair.headway:
            return certified(link, proof.method)
        return (
            self._quickly(link)
            or self._exactly(link, proof)
            or self._by_trial(link)
            or self._undecided(link, proof)
        )

    def _exactly(self, link: LinkGroup, proof: sharp.Proof) -> Judgement | None:
        if not link.is_exact or not sharp.exact_test(self.pair, link):
            return None
        if peak := sharp.refutation(self.pair, link):
            why = f"by the exact test, {growth(*peak)} in expectation"
            return Judgement(link, "unstable", "exact", why)
        why = f"the headway is within rounding of the exact boundary, {proof.headway:.5f} s"
        return Judgement(link, "undecided", "exact", why)

    def _by_trial(self, link: LinkGroup) -> Judgement | None:
        """A user's code is never run for a certificate."""
        trigger = own_keys(self.scenario, link.followers[0] - 1).trigger
        if not link.channel or link.is_dynamic or trigger.is_user_code:
            return None
        from orchestrator.certificate.trials import search_witness

        if not (found := search_witness(self.scenario, self.pair, link)):
            return None
        witness, gain = found
        why = f"over {witness.runs} trial runs, {growth(gain, witness.wave.omega)}"
        return Judgement(link, "unstable", "simulation", why, witness)

    def _undecided(self, link: LinkGroup, proof: sharp.Proof) -> Judgement:
        whys, attempt = [], sharp.attempt_exact(self.pair, link)
        if link.is_exact and isinstance(attempt, OutOfReachError):
            whys.append(f"{attempt} for the exact test")
        if proof.headway < inf:
            whys.append(f"{TESTS[proof.method]} needs a headway of {proof.headway:.4f} s")
        elif proof.method != "exact":
            whys.append(f"{TESTS[proof.method]} finds no proof")
        why = ", and ".join(whys)
        if peak := sharp.refutation(self.pair, link):
            why += f". If the trigger waits for its MATI, {growth(*peak)} in expectation"
        else:
            why += ". That does not mean unstable"
        return Judgement(link, "undecided", proof.method, why)

    def holds_at_headway(self, links: list[LinkGroup], headway: float) -> bool:
        """With a sensor delay, a longer headway also changes the loop."""
        pair = replace(self.pair, headway=headway)
        proofs = (sharp.prove(pair, link) for link in links)
        return not pair.loop.sensor_delay or all(proof.headway <= headway for proof in proofs)

    def _holds(self, link: LinkGroup) -> bool:
        return super()._holds(link) or sharp.prove(self.pair, link).headway <= self.pair.headway

    def _min_headway(self, link: LinkGroup) -> float | None:
        least = sharp.min_headway(self.pair, link)
        if link.channel and quick.applies(self.pair, link):
            return quick.min_headway(self.pair, link.channel, least or HEADWAYS[1]) or least
        return least

    def _max_mati(self, link: LinkGroup) -> float | None:
        most = sharp.max_mati(self.pair, link)
        if quick.applies(self.pair, link):
            return max(most or 0, super()._max_mati(link) or 0) or None
        return most
