/* The contract between platoon-cosim and a trigger written in C99. Nothing here allocates.
 *
 * Put PLATOON_TRIGGER(your_state_type) in one source file, and define the two functions at the
 * end. Keep everything that changes in the state: several vehicles may share one copy of the code.
 * All quantities are in SI units, and those named _ns are whole nanoseconds.
 */
#ifndef PLATOON_TRIGGER_H
#define PLATOON_TRIGGER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PLATOON_TRIGGER_VERSION 1
#define PLATOON_MAX_PARAMS 16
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
} platoon_config;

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
} platoon_sample;

/* The value of trigger.params.NAME, or `otherwise` if the scenario has none. */
static inline double platoon_get_param(const platoon_config *config, const char *name,
                                       double otherwise)
{
    for (int32_t n = 0; n < config->param_count; n++) {
        const char *a = config->params[n].name, *b = name;
        while (*a && *a == *b) a++, b++;
        if (*a == *b) return config->params[n].value;
    }
    return otherwise;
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
