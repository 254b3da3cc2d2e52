/* The static event trigger. Change the rule, then run: platoon check scenario.toml */
#include "platoon_trigger.h"

/* One vehicle's memory. */
typedef struct {
    const platoon_config *config;
    double sigma;
} trigger_state;

PLATOON_TRIGGER(trigger_state);

int platoon_trigger_init(void *memory, const platoon_config *config)
{
    trigger_state *state = memory;
    state->config = config;
    state->sigma = platoon_get_param(config, "sigma", config->sigma);
    return 0;
}

int platoon_trigger_should_send(void *memory, const platoon_sample *sample)
{
    const trigger_state *state = memory;
    const platoon_config *config = state->config;
    if (sample->busy || sample->since_sent_ns < config->miet_ns) return 0;
    if (sample->since_sent_ns >= config->mati_ns) return 1;

    double u = sample->u, h = config->headway;
    double error = sample->last_sent - u, lag = u - sample->chi;
    double threshold = state->sigma * (config->rho * (u * u) + lag * lag / (h * h));
    return error * error > threshold + config->deadband * config->deadband;
}
