"""PATH's constant-spacing CACC. Change the law, then run: platoon check scenario.toml"""

from math import sqrt

from nodes import ControllerSample


class MyController:
    """Built once for each vehicle, from control.params. Keep its memory in `self`."""

    def __init__(
        self, c: float = 0.5, xi: float = 1.0, omega: float = 0.2, spacing: float = 5.0
    ) -> None:
        self.c, self.omega, self.spacing = c, omega, spacing
        cq = c * (xi + sqrt(xi * xi - 1))
        self.ahead_gain, self.leader_gain = (2 * xi - cq) * omega, cq * omega

    def command(self, sample: ControllerSample) -> float:
        """The desired acceleration. `ahead` and `leader` also have the packet's `age`."""
        ahead, leader = sample.ahead, sample.leader
        return (
            (1 - self.c) * ahead.u
            + self.c * leader.u
            + self.ahead_gain * (ahead.speed - sample.speed)
            + self.leader_gain * (leader.speed - sample.speed)
            + self.omega * self.omega * (sample.gap - self.spacing)
        )
