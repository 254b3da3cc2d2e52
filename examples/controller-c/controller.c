/* PATH's constant-spacing CACC. Change the law, then run: platoon check scenario.toml */
#include <math.h>

#include "platoon_controller.h"

/* One vehicle's memory. */
typedef struct {
    double c, omega, spacing, ahead_gain, leader_gain;
} controller_state;

PLATOON_CONTROLLER(controller_state);

int platoon_controller_init(void *memory, const platoon_controller_config *config)
{
    controller_state *own = (controller_state *)memory;
    own->c = platoon_controller_param(config, "c", 0.5);
    own->omega = platoon_controller_param(config, "omega", 0.2);
    own->spacing = platoon_controller_param(config, "spacing", 5.0);
    double xi = platoon_controller_param(config, "xi", 1.0);
    if (xi < 1) return 1;

    double cq = own->c * (xi + sqrt(xi * xi - 1));
    own->ahead_gain = (2 * xi - cq) * own->omega;
    own->leader_gain = cq * own->omega;
    return 0;
}

/* The desired acceleration. `ahead` and `leader` also have the packet's `age`. */
double platoon_controller_command(void *memory, const platoon_controller_sample *sample)
{
    const controller_state *own = (const controller_state *)memory;
    return (1 - own->c) * sample->ahead.u
         + own->c * sample->leader.u
         + own->ahead_gain * (sample->ahead.speed - sample->speed)
         + own->leader_gain * (sample->leader.speed - sample->speed)
         + own->omega * own->omega * (sample->gap - own->spacing);
}
