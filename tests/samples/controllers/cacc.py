"""The law CACC of laws.c, as its reference."""


class Cacc:
    def __init__(self):
        self.filtered = 0.0

    def command(self, s):
        h, is_stale = s.config.headway, s.ahead.age > 0.5
        error = s.gap - s.config.standstill_gap - (1.5 * h if is_stale else h) * s.speed
        chi = 0.2 * error + 0.7 * (s.relative_speed - h * s.acceleration)
        chi += 0 if is_stale else s.ahead.u
        self.filtered = min(max(self.filtered + s.config.period / h * (chi - self.filtered), -8), 3)
        return self.filtered
