"""The static event trigger. Change the rule, then run: platoon check scenario.toml"""

from nodes import Sample


class MyTrigger:
    """Built once for each vehicle, from trigger.params. Keep its memory in `self`."""

    def __init__(self, sigma: float = 0.01) -> None:
        self.sigma = sigma

    def should_send(self, sample: Sample) -> bool:
        config = sample.config
        if sample.busy or sample.since_sent < config.miet:
            return False
        if sample.since_sent >= config.mati:
            return True

        u, h = sample.u, config.headway
        threshold = self.sigma * (config.rho * u**2 + (u - sample.chi) ** 2 / h**2)
        return (sample.last_sent - u) ** 2 > threshold + config.deadband**2
