/* The static event trigger. Change the rule, then run: python build.py */
#include <stddef.h>

#include "model.h"

/* In the order of the value references in modelDescription.xml. */
enum { SINCE_SENT, U, LAST_SENT, CHI, BUSY, HEADWAY, MIET, MATI, SIGMA, RHO, DEADBAND, SEND, SIZE };

const char model_guid[] = "static-trigger";
const unsigned model_size = SIZE;
const double model_start[SIZE] = {
    [HEADWAY] = 0.6, [MIET] = 0.01, [MATI] = 0.2, [SIGMA] = 0.01, [RHO] = 0.04, [DEADBAND] = 1e-6,
};

const char *model_initialise(double *v) { return v[HEADWAY] > 0 ? NULL : "headway must be positive"; }

const char *model_step(double *v, double time, double step)
{
    double error = v[LAST_SENT] - v[U], lag = v[U] - v[CHI];
    double threshold = v[SIGMA] * (v[RHO] * (v[U] * v[U]) + lag * lag / (v[HEADWAY] * v[HEADWAY]));
    int is_event = error * error > threshold + v[DEADBAND] * v[DEADBAND];
    v[SEND] = !v[BUSY] && v[SINCE_SENT] >= v[MIET] && (is_event || v[SINCE_SENT] >= v[MATI]);
    return NULL;
}
