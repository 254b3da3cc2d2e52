/* What fmi2.c needs of model.c.
 *
 * A model is an array of numbers, indexed by the value references of modelDescription.xml.
 * Integers and Booleans are kept in it too, so no two variables may share a reference.
 * The functions return NULL, or else what went wrong.
 */
#ifndef MODEL_H
#define MODEL_H

extern const char model_guid[];
extern const unsigned model_size;
extern const double model_start[]; /* the start values, as in modelDescription.xml */

/* Called once, when the parameters and the first inputs have been set. */
const char *model_initialise(double *v);

/* Computes the outputs from the inputs at `time`, and advances any state by `step` seconds. */
const char *model_step(double *v, double time, double step);

#endif
