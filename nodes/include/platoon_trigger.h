/* The contract between platoon-cosim and a trigger written in C99 or C++.
 *
 * Put PLATOON_TRIGGER(your_state_type) in one source file, and define the two functions at the
 * end. Each vehicle and run has its own state, and its own copy of your global variables.
 * All quantities are in SI units, and those named _ns are whole nanoseconds.
 */
#ifndef PLATOON_TRIGGER_H
#define PLATOON_TRIGGER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PLATOON_TRIGGER_VERSION 2
#define PLATOON_MAX_PARAMS 16
#define PLATOON_MAX_SIGNALS 8
#define PLATOON_NAME_SIZE 24

typedef struct {
    char name[PLATOON_NAME_SIZE];
    double value;
} platoon_param;

/* The scenario's settings for one vehicle. It stays valid for the whole run. */
typedef struct {
    int32_t vehicle;
    int32_t param_count;
    int64_t tick_ns, miet_ns, mati_ns;
    double headway, sigma, rho, deadband;
    platoon_param params[PLATOON_MAX_PARAMS]; /* trigger.params */
    uint32_t seed; /* differs with the scenario's seed, the run and the vehicle */
} platoon_config;

/* Written through platoon_choose_value and platoon_log. */
typedef struct {
    int64_t has_value;
    double value;
    int64_t signal_count;
    double signals[PLATOON_MAX_SIGNALS];
    char names[PLATOON_MAX_SIGNALS][PLATOON_NAME_SIZE]; /* trigger.signals */
} platoon_output;

/* One tick's inputs. It is valid during the call only. */
typedef struct {
    int64_t time_ns;
    int64_t since_sent_ns; /* since the last packet, or since t = 0 before the first */
    double time, since_sent;
    double u;         /* the desired acceleration, which a packet would carry */
    double last_sent; /* the value of the last packet */
    double chi;       /* the controller's forcing signal */
    double position, speed, acceleration;
    int64_t busy; /* 1 while a packet is unacknowledged: nothing can be sent */
    platoon_output *output;
} platoon_sample;

static inline int platoon_same_name(const char *a, const char *b)
{
    while (*a && *a == *b) a++, b++;
    return *a == *b;
}

/* The value of trigger.params.NAME, or `otherwise` if the scenario has none. */
static inline double platoon_get_param(const platoon_config *config, const char *name,
                                       double otherwise)
{
    for (int32_t n = 0; n < config->param_count; n++)
        if (platoon_same_name(config->params[n].name, name)) return config->params[n].value;
    return otherwise;
}

/* If a packet leaves at this tick, it carries `value` in place of u.
 * The scenario must allow that, with trigger.chooses_value = true. */
static inline void platoon_choose_value(const platoon_sample *sample, double value)
{
    if (!sample->output) return;
    sample->output->has_value = 1;
    sample->output->value = value;
}

/* Sets a signal of your own. The run records it if trigger.signals lists its name. */
static inline void platoon_log(const platoon_sample *sample, const char *name, double value)
{
    platoon_output *output = sample->output;
    for (int n = 0; output && n < output->signal_count; n++)
        if (platoon_same_name(output->names[n], name)) output->signals[n] = value;
}

extern const uint32_t platoon_trigger_version, platoon_trigger_state_size;

#define PLATOON_TRIGGER(state_type)                                     \
    const uint32_t platoon_trigger_version = PLATOON_TRIGGER_VERSION; \
    const uint32_t platoon_trigger_state_size = sizeof(state_type)

/* Called once for each vehicle and run, with the state zeroed. Returns 0, or an error code. */
int platoon_trigger_init(void *state, const platoon_config *config);

/* Called at every tick, busy or not. Returns 1 to send and 0 not to; anything else is a fault. */
int platoon_trigger_should_send(void *state, const platoon_sample *sample);

#ifdef __cplusplus
}
#endif
#endif
