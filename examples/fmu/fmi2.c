/* FMI 2.0 for co-simulation, around the model of model.h. There is no need to change this file. */
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "model.h"

typedef struct {
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[64];
    double values[];
} instance;

static fmi2Status report(fmi2Component c, const char *problem)
{
    instance *own = c;
    if (!problem) return fmi2OK;
    own->logger(own->environment, own->name, fmi2Error, "logStatusError", "%s", problem);
    return fmi2Error;
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    if (type != fmi2CoSimulation || strcmp(guid, model_guid) != 0) return NULL;
    instance *own = calloc(1, sizeof(instance) + model_size * sizeof(double));
    if (!own) return NULL;
    own->logger = callbacks->logger;
    own->environment = callbacks->componentEnvironment;
    strncpy(own->name, name, sizeof own->name - 1);
    fmi2Reset(own);
    return own;
}

fmi2Status fmi2Reset(fmi2Component c)
{
    memcpy(((instance *)c)->values, model_start, model_size * sizeof(double));
    return fmi2OK;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    return report(c, model_initialise(((instance *)c)->values));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final)
{
    return report(c, model_step(((instance *)c)->values, time, step));
}

#define ACCESSORS(Type)                                                                      \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference at[], size_t count,   \
                             fmi2##Type values[])                                            \
    {                                                                                        \
        for (size_t n = 0; n < count; n++) {                                                 \
            if (at[n] >= model_size) return report(c, "no such value reference");            \
            values[n] = (fmi2##Type)((instance *)c)->values[at[n]];                          \
        }                                                                                    \
        return fmi2OK;                                                                       \
    }                                                                                        \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference at[], size_t count,   \
                             const fmi2##Type values[])                                      \
    {                                                                                        \
        for (size_t n = 0; n < count; n++) {                                                 \
            if (at[n] >= model_size) return report(c, "no such value reference");            \
            ((instance *)c)->values[at[n]] = values[n];                                      \
        }                                                                                    \
        return fmi2OK;                                                                       \
    }

ACCESSORS(Real)
ACCESSORS(Integer)
ACCESSORS(Boolean)

/* The standard asks for every function, also those that have nothing to do here. */
#define IDLE(name, ...) fmi2Status name(__VA_ARGS__) { return fmi2OK; }
#define UNSUPPORTED(name, ...) \
    fmi2Status name(fmi2Component c, __VA_ARGS__) { return report(c, #name " is not supported"); }
#define REFERENCES const fmi2ValueReference at[], size_t count

IDLE(fmi2SetDebugLogging, fmi2Component c, fmi2Boolean on, size_t count, const fmi2String names[])
IDLE(fmi2SetupExperiment, fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
     fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
IDLE(fmi2EnterInitializationMode, fmi2Component c)
IDLE(fmi2Terminate, fmi2Component c)
IDLE(fmi2CancelStep, fmi2Component c)
UNSUPPORTED(fmi2GetString, REFERENCES, fmi2String values[])
UNSUPPORTED(fmi2SetString, REFERENCES, const fmi2String values[])
UNSUPPORTED(fmi2GetFMUstate, fmi2FMUstate *state)
UNSUPPORTED(fmi2SetFMUstate, fmi2FMUstate state)
UNSUPPORTED(fmi2FreeFMUstate, fmi2FMUstate *state)
UNSUPPORTED(fmi2SerializedFMUstateSize, fmi2FMUstate state, size_t *size)
UNSUPPORTED(fmi2SerializeFMUstate, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
UNSUPPORTED(fmi2DeSerializeFMUstate, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
UNSUPPORTED(fmi2GetDirectionalDerivative, REFERENCES, const fmi2ValueReference known[],
            size_t known_count, const fmi2Real seed[], fmi2Real sensitivity[])
UNSUPPORTED(fmi2SetRealInputDerivatives, REFERENCES, const fmi2Integer orders[],
            const fmi2Real values[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, REFERENCES, const fmi2Integer orders[], fmi2Real values[])
UNSUPPORTED(fmi2GetStatus, const fmi2StatusKind kind, fmi2Status *value)
UNSUPPORTED(fmi2GetRealStatus, const fmi2StatusKind kind, fmi2Real *value)
UNSUPPORTED(fmi2GetIntegerStatus, const fmi2StatusKind kind, fmi2Integer *value)
UNSUPPORTED(fmi2GetBooleanStatus, const fmi2StatusKind kind, fmi2Boolean *value)
UNSUPPORTED(fmi2GetStringStatus, const fmi2StatusKind kind, fmi2String *value)
