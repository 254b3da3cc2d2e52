from helper import STEP


class Mine:
    def should_send(self, s):
        return abs(s.u - s.last_sent) > STEP
