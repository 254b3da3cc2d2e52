/* An FMI 3 model for the tests, which add the functions that it does not use.
 * It keeps all its state in globals, and with SHARED its count of steps in a second library. */
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { SPEED, FIRST_SPEED, STEPS, END, COMMAND, FAIL_AT, HOW, SEND, BUSY, VEHICLE, SEED, DRAW, TEXT, GAIN, SPARE };

static double v[16] = {[FAIL_AT] = 1e9};
static void (*say)(void *, int, const char *, const char *);
#ifdef SHARED
extern
#endif
    int steps;

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logging, bool events, bool early,
                                  const void *needed, size_t count, void *environment, void *log)
{
    say = log;
    return v;
}

int fmi3ExitInitializationMode(void *c)
{
    v[FIRST_SPEED] = v[SPEED];
    return v[FAIL_AT] < 0 ? say(0, 3, "", "no licence"), 3 : 0;
}

int fmi3DoStep(void *c, double time, double step, bool final, bool *event, bool *ends, bool *early)
{
    if (time - v[END] > 1e-12 || v[END] - time > 1e-12) return 4;
    v[STEPS] = ++steps, v[END] = time + step, v[DRAW] = rand(), v[SEND] = !v[BUSY];
    v[COMMAND] = v[GAIN];
    if (time < v[FAIL_AT]) return 0;
    if (v[HOW] == 5) *ends = true;
    else if (v[HOW] == 6) abort();
    else if (v[HOW] == 7) v[SEND] = 2;
    else return say(0, 3, "", "the solver gave up"), v[HOW];
    return 0;
}

int fmi3SetString(void *c, const unsigned *at, size_t count, const char **values)
{
    v[*at] = strlen(*values);
    return 0;
}

#define ACCESSORS(Name, type)                                                  \
    int fmi3Get##Name(void *c, const unsigned *at, size_t count, type *values) \
    {                                                                          \
        while (count--) values[count] = v[at[count]];                          \
        return 0;                                                              \
    }                                                                          \
    int fmi3Set##Name(void *c, const unsigned *at, size_t count, type *values) \
    {                                                                          \
        while (count--) v[at[count]] = values[count];                          \
        return 0;                                                              \
    }

ACCESSORS(Float64, double)
ACCESSORS(Float32, float)
ACCESSORS(Int32, int32_t)
ACCESSORS(UInt8, uint8_t)
ACCESSORS(Boolean, bool)
