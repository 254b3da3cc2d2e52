/* Sound control laws, chosen by control.params.law, and bugs to plant by control.params.bug. */
#include <math.h>
#include <stdlib.h>

#include "platoon_controller.h"

enum { CACC, FIXED_POINT, SLACK_ACC, WHOLE_CAR_ACC, IDM, SLIDING_MODE, SET_SPEED, DEADBAND };
enum { GAP_WRAPS = 1, FALLBACK_LATCHES, CLOCK_WRAPS, AGE_IN_MS, FIXED_PERIOD, HOLDS_AT_REST,
       DIVIDES_BY_SPEED, SIGN_LOST_WHEN_NEAR, DEAF_WHEN_SLOW, RARE_INDEX };

typedef struct {
    const platoon_controller_config *config;
    int law, bug, is_degraded;
    double filtered, table[4];
    uint16_t last_ms;
} state;

PLATOON_CONTROLLER(state);

int platoon_controller_init(void *memory, const platoon_controller_config *config)
{
    state *own = memory;
    own->config = config;
    own->law = platoon_controller_param(config, "law", CACC);
    own->bug = platoon_controller_param(config, "bug", 0);
    return 0;
}

static double clamp(double x, double low, double high) { return fmin(fmax(x, low), high); }
static double rounded(double x) { return round(x * 256) / 256; }

static double cacc(state *own, platoon_controller_sample s, double h, double r)
{
    double period = own->bug == FIXED_PERIOD ? 0.01 : own->config->period;
    uint16_t now = (uint32_t)(s.time * 1000 + 0.5);
    if (own->bug == CLOCK_WRAPS) period = (now - own->last_ms) / 1000.0;
    own->last_ms = now;
    if (own->bug == GAP_WRAPS) s.gap = (int16_t)(int32_t)(s.gap * 256) / 256.0;
    if (own->bug == HOLDS_AT_REST && s.time > 1 && (s.speed < 0.01 || s.u == -1)) return -1;
    if (own->bug == DIVIDES_BY_SPEED) s.gap = s.gap / s.speed * s.speed;
    if (own->bug == DEAF_WHEN_SLOW && s.speed < 3) return 0;
    if (own->bug == RARE_INDEX && s.speed > 52) own->table[(int)s.speed / 13] = 1;

    int is_stale = s.ahead.age > (own->bug == AGE_IN_MS ? 500 : 0.5);
    own->is_degraded = is_stale || (own->bug == FALLBACK_LATCHES && own->is_degraded);
    double error = s.gap - r - (own->is_degraded ? 1.5 * h : h) * s.speed;
    double rate = s.relative_speed - h * s.acceleration;
    double chi = 0.2 * error + 0.7 * rate + (own->is_degraded ? 0 : s.ahead.u);
    if (own->bug == SIGN_LOST_WHEN_NEAR && s.gap < 7) chi = fabs(chi);
    own->filtered = clamp(own->filtered + period / h * (chi - own->filtered), -8, 3);
    return own->filtered;
}

double platoon_controller_command(void *memory, const platoon_controller_sample *sample)
{
    state *own = memory;
    platoon_controller_sample s = *sample;
    double h = own->config->headway, r = own->config->standstill_gap;
    double error = s.gap - r - h * s.speed, dv = s.relative_speed;
    double wanted = r + fmax(0, h * s.speed - s.speed * dv / 2.45);
    switch (own->law) {
    case FIXED_POINT:
        s.gap = rounded(s.gap), s.speed = rounded(s.speed), s.relative_speed = rounded(dv);
        s.acceleration = rounded(s.acceleration), s.ahead.u = rounded(s.ahead.u);
        return rounded(cacc(own, s, h, r));
    case SLACK_ACC: return 0.2 * error + 0.7 * dv;
    case WHOLE_CAR_ACC: return 0.23 * (s.gap - r - 1.1 * s.speed) + 0.07 * dv;
    case IDM: return 1 - pow(s.speed / 40, 4) - pow(wanted / fmax(s.gap, 0.1), 2);
    case SLIDING_MODE: return dv / h + (error + dv > 0 ? 0.8 : -0.8) + 0.1 * rand() / RAND_MAX;
    case SET_SPEED: return clamp(fmin(0.4 * (20 - s.speed), 0.2 * error + 0.9 * dv), -3.5, 1);
    case DEADBAND: return 0.3 * (error - clamp(error, -1, 1)) + dv + (s.ahead.age < 1) * s.ahead.u;
    default: return cacc(own, s, h, r);
    }
}
