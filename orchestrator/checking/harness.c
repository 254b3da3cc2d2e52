/* Feeds recorded samples to users' code, for the builds with sanitizers and with coverage.
 *
 * It is compiled with TRIGGER or CONTROLLER defined. It reads a config and then samples from the
 * file in its first argument. To the file in its second it writes an outcome for the start and one
 * for each call. With a third argument floating-point exceptions trap, which shows their line.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#ifdef CONTROLLER
#include "platoon_controller.h"
typedef platoon_controller_config config_type;
typedef platoon_controller_sample sample_type;
#define STATE_SIZE platoon_controller_state_size
#define INIT platoon_controller_init

static double ask(void *state, platoon_controller_sample *sample)
{
    platoon_controller_call call = {.sample = *sample};
    platoon_controller_step(state, &call);
    return call.command;
}
#else
#include "platoon_trigger.h"
typedef platoon_config config_type;
typedef platoon_sample sample_type;
#define STATE_SIZE platoon_trigger_state_size
#define INIT platoon_trigger_init

static double ask(void *state, platoon_sample *sample)
{
    static platoon_output output;
    sample->output = &output;
    return platoon_trigger_should_send(state, sample);
}
#endif

enum { RETURNED = 1, INVALID = 2, DIVIDES_BY_ZERO = 4 };

typedef struct {
    double answer;
    int64_t flags;
} outcome;

static outcome outcome_of(double answer)
{
    int raised = fetestexcept(FE_INVALID | FE_DIVBYZERO);
    if (raised) feclearexcept(raised);
    return (outcome){answer, RETURNED | (raised & FE_INVALID ? INVALID : 0) |
                                 (raised & FE_DIVBYZERO ? DIVIDES_BY_ZERO : 0)};
}

int main(int count, char **arguments)
{
    FILE *inputs = fopen(arguments[1], "rb");
    int file = open(arguments[2], O_RDWR);
    /* Mapped, so that what was written outlives a crash. */
    size_t length = (size_t)lseek(file, 0, SEEK_END);
    outcome *outcomes = mmap(0, length, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    /* Each of these has exactly its size, and a sample lasts for one call. */
    config_type *config = malloc(sizeof *config);
    void *state = calloc(1, STATE_SIZE);
    if (!inputs || outcomes == MAP_FAILED || !fread(config, sizeof *config, 1, inputs)) return 70;

    srand(config->seed);
    srand48(config->seed);
    feclearexcept(FE_ALL_EXCEPT);
#ifdef __GLIBC__
    if (count > 3) feenableexcept(FE_INVALID | FE_DIVBYZERO);
#endif
    outcomes[0] = outcome_of(INIT(state, config));
    for (size_t call = 1; call < length / sizeof *outcomes && outcomes[0].answer == 0; call++) {
        sample_type *sample = malloc(sizeof *sample);
        if (!fread(sample, sizeof *sample, 1, inputs)) return 70;
        outcomes[call] = outcome_of(ask(state, sample));
        free(sample);
    }
    return 0;
}
