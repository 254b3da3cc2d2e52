/* The contract between platoon-cosim and a controller written in C99 or C++.
 *
 * Put PLATOON_CONTROLLER(your_state_type) in one source file, and define the two functions at the
 * end. Each vehicle and run has its own state, and its own copy of your global variables.
 * All quantities are in SI units.
 */
#ifndef PLATOON_CONTROLLER_H
#define PLATOON_CONTROLLER_H

#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PLATOON_CONTROLLER_VERSION 1

/* The scenario's settings for one vehicle. It stays valid for the whole run. */
typedef struct {
    int32_t vehicle;
    uint32_t seed; /* differs with the scenario's seed, the run and the vehicle */
    double period; /* between calls */
    double headway, standstill_gap, actuator_lag, damping;
    int32_t param_count;
    struct {
        char name[24];
        double value;
    } params[16]; /* control.params */
} platoon_controller_config;

/* The newest packet from one car. Until one comes, the values are that car's at t = 0. */
typedef struct {
    double u, speed;
    double age; /* since it was sent; infinite if the car is not heard at all */
} platoon_received;

/* All that a car knows at one instant. It is valid during the call only. */
typedef struct {
    double time;
    double gap;            /* from bumper to bumper, as the sensor has it */
    double relative_speed; /* that of the car ahead less its own, as the sensor has it */
    double position, speed, acceleration;
    double u; /* the last command */
    platoon_received ahead, leader;
} platoon_controller_sample;

/* The value of control.params.NAME, or `otherwise` if the scenario has none. */
static inline double platoon_controller_param(const platoon_controller_config *config,
                                              const char *name, double otherwise)
{
    for (int32_t n = 0; n < config->param_count; n++)
        if (strcmp(config->params[n].name, name) == 0) return config->params[n].value;
    return otherwise;
}

/* How the simulator calls the controller. PLATOON_CONTROLLER defines all of this. */
typedef struct {
    platoon_controller_sample sample;
    double command;
} platoon_controller_call;

extern const uint32_t platoon_controller_version, platoon_controller_state_size;
int platoon_controller_step(void *state, platoon_controller_call *call);

#define PLATOON_CONTROLLER(state_type)                                      \
    int platoon_controller_step(void *state, platoon_controller_call *call) \
    {                                                                       \
        platoon_controller_sample sample = call->sample; /* a copy */       \
        call->command = platoon_controller_command(state, &sample);         \
        return 0;                                                           \
    }                                                                       \
    const uint32_t platoon_controller_version = PLATOON_CONTROLLER_VERSION; \
    const uint32_t platoon_controller_state_size = sizeof(state_type)

/* Called once for each vehicle and run, with the state zeroed. Returns 0, or an error code. */
int platoon_controller_init(void *state, const platoon_controller_config *config);

/* Called every period. Returns the desired acceleration, which is held until the next call. */
double platoon_controller_command(void *state, const platoon_controller_sample *sample);

#ifdef __cplusplus
}
#endif
#endif
