/* PATH's constant-spacing CACC. Change the law, then run: python build.py */
#include <math.h>
#include <stddef.h>

#include "model.h"

/* In the order of the value references in modelDescription.xml. */
enum { GAP, V, U_AHEAD, V_AHEAD, U_LEADER, V_LEADER, C, XI, OMEGA, SPACING, A_DESIRED, SIZE };

const char model_guid[] = "path-cacc";
const unsigned model_size = SIZE;
const double model_start[SIZE] = {[C] = 0.5, [XI] = 1, [OMEGA] = 0.2, [SPACING] = 5};

const char *model_initialise(double *v) { return v[XI] >= 1 ? NULL : "xi must be at least 1"; }

const char *model_step(double *v, double time, double step)
{
    double cq = v[C] * (v[XI] + sqrt(v[XI] * v[XI] - 1));
    v[A_DESIRED] = (1 - v[C]) * v[U_AHEAD]
                 + v[C] * v[U_LEADER]
                 + (2 * v[XI] - cq) * v[OMEGA] * (v[V_AHEAD] - v[V])
                 + cq * v[OMEGA] * (v[V_LEADER] - v[V])
                 + v[OMEGA] * v[OMEGA] * (v[GAP] - v[SPACING]);
    return NULL;
}
