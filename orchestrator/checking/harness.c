/* Feeds recorded samples to a trigger, for the builds with sanitizers and with coverage.
 *
 * It reads a platoon_config and then platoon_samples from the file in its first argument. To the
 * file in its second it writes a byte for the start and one for each call: the answer, and which
 * floating-point exceptions were raised. With a third argument those trap, which shows their line.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "platoon_trigger.h"

enum { SENDS = 1, INVALID = 2, DIVIDES_BY_ZERO = 4, RETURNED = 8 };

static unsigned char outcome(int answer)
{
    int raised = fetestexcept(FE_INVALID | FE_DIVBYZERO);
    if (raised) feclearexcept(raised);
    return RETURNED | (answer ? SENDS : 0) | (raised & FE_INVALID ? INVALID : 0) |
           (raised & FE_DIVBYZERO ? DIVIDES_BY_ZERO : 0);
}

int main(int count, char **arguments)
{
    static platoon_output output;
    FILE *inputs = fopen(arguments[1], "rb");
    int file = open(arguments[2], O_RDWR);
    /* Mapped, so that what was written outlives a crash. */
    size_t length = (size_t)lseek(file, 0, SEEK_END);
    unsigned char *outcomes = mmap(0, length, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    /* Each of these has exactly its size, and a sample lasts for one call. */
    platoon_config *config = malloc(sizeof *config);
    void *state = calloc(1, platoon_trigger_state_size);
    if (!inputs || outcomes == MAP_FAILED || !fread(config, sizeof *config, 1, inputs)) return 70;

    srand(config->seed);
    srand48(config->seed);
    feclearexcept(FE_ALL_EXCEPT);
#ifdef __GLIBC__
    if (count > 3) feenableexcept(FE_INVALID | FE_DIVBYZERO);
#endif
    outcomes[0] = outcome(platoon_trigger_init(state, config));
    for (size_t call = 1; call < length && !(outcomes[0] & SENDS); call++) {
        platoon_sample *sample = malloc(sizeof *sample);
        if (!fread(sample, sizeof *sample, 1, inputs)) return 70;
        sample->output = &output;
        outcomes[call] = outcome(platoon_trigger_should_send(state, sample));
        free(sample);
    }
    return 0;
}
