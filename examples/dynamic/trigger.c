/* The dynamic trigger: it stays silent for as long as the proof of string stability can pay.
 *
 * rule.h holds the constants. They are proven for one vehicle, link and tick: for any other, write
 * them again with `platoon template dynamic`. They stay in read-only memory, and nothing here needs
 * a library. The call must come at every tick, also while the radio is busy.
 *
 * A quadratic form is kept as the rows of its lower triangle, with the entries off the diagonal
 * doubled. Its variables are x: the receiver's error, the three states of the error filter, and
 * the change of u in a tick. */
#include "platoon_trigger.h"
#include "rule.h"

#define DESIGN RULE_START
enum { STATES = 4, TERMS = STATES * (STATES + 1) / 2 };

typedef struct {
    double x[STATES + 1];
    double u;
    double held;   /* what the receiver is known to have */
    double store;  /* what is left of the store that was last provided */
    double budget; /* what the balance has needed less than that, so far */
    int in_flight;
} ledger;

PLATOON_TRIGGER(ledger);

static double form(const double *terms, const double *x, int size)
{
    double total = 0;
    for (int row = 0; row < size; row++) {
        double partial = 0;
        for (int column = 0; column <= row; column++) partial += *terms++ * x[column];
        total += partial * x[row];
    }
    return total;
}

static void book_tick(ledger *own, const platoon_sample *sample)
{
    double moved[STATES - 1];
    own->x[STATES] = sample->u - own->u;
    own->u = sample->u;
    own->store -= form(DESIGN.cost, own->x, STATES + 1);
    for (int row = 0; row < STATES - 1; row++) {
        moved[row] = 0;
        for (int n = 0; n <= STATES; n++)
            moved[row] += DESIGN.motion[row * (STATES + 1) + n] * own->x[n];
    }
    for (int row = 0; row < STATES - 1; row++) own->x[row + 1] = moved[row];
    if (!sample->busy) own->held = sample->last_sent;
    own->x[0] = own->held - sample->u;
    own->budget *= DESIGN.retained;
}

/* The store of a sender that becomes free at this time after its packet. */
static double freed_store(const ledger *own, int64_t time)
{
    const int64_t *times = DESIGN.times_ns;
    int n = 1;
    while (n < DESIGN.time_count - 1 && times[n] < time) n++;
    double share = (double)(time - times[n - 1]) / (double)(times[n] - times[n - 1]);
    if (share > 1) share = 1;
    double before = form(DESIGN.freed + (n - 1) * TERMS, own->x, STATES);
    return before + share * (form(DESIGN.freed + n * TERMS, own->x, STATES) - before);
}

int platoon_trigger_init(void *memory, const platoon_config *config)
{
    (void)memory;
    return config->tick_ns != DESIGN.tick_ns; /* error 1: the constants are for another tick */
}

int platoon_trigger_should_send(void *memory, const platoon_sample *sample)
{
    ledger *own = memory;
    book_tick(own, sample);
    platoon_log(sample, "budget", own->budget);
    if (sample->busy) return 0;
    if (own->in_flight) own->store = freed_store(own, sample->since_sent_ns);
    own->in_flight = 0;
    if (sample->since_sent_ns < DESIGN.period_ns) return 0;

    double for_sending = form(DESIGN.sending, own->x, STATES);
    own->budget += own->store - for_sending;
    if (own->budget < 0) own->budget = 0;
    own->store = form(DESIGN.waiting, own->x, STATES);
    double price = own->store - for_sending;
    own->in_flight = !(price <= own->budget) || sample->since_sent_ns >= DESIGN.heartbeat_ns;
    if (!own->in_flight) own->budget -= price;
    return own->in_flight;
}
