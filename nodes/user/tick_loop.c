/* The loop of `_ask` in nodes/triggers/every_tick.py, for a trigger whose source we compile.
 * Change the two together. tests/nodes/user/test_tick_loop.py compares every field of their samples.
 *
 * It is compiled as if it stood at the end of that source. The compiler then inlines the trigger,
 * and drops every part of the sample that the trigger does not read. If this file does not compile
 * there, as with a macro of the same name as one of its own, the trigger is built without it.
 */
#if PLATOON_TRIGGER_VERSION == 2

/* `Ticks` in nodes/user/call.py. */
typedef struct {
    const double *motion;
    volatile int64_t *heartbeat_time;
    platoon_output *output;
    int64_t row_length, index, time, last, tick, uptime, sent_at, busy;
    double last_sent;
} platoon_ticks;

typedef char platoon_ticks_fit[sizeof(platoon_ticks) == 96 && sizeof(platoon_sample) == 96 ? 1 : -1];

#ifdef __cplusplus
extern "C"
#endif
__attribute__((flatten)) int platoon_trigger_tick_loop(void *state, platoon_ticks *shared)
{
    for (platoon_ticks at = *shared;; at.index++, at.time += at.tick) {
        const double *signals = at.motion + at.index;
        const int64_t row = at.row_length, since_sent = at.time - at.sent_at;
        platoon_sample sample = {
            at.time + at.uptime, since_sent, signals[0], (double)since_sent / 1e9,
            signals[row], at.last_sent, signals[2 * row],
            signals[3 * row], signals[4 * row], signals[5 * row], at.busy, at.output};
        at.output->has_value = 0;
        *at.heartbeat_time = at.time;
        __asm__ __volatile__("" ::: "memory"); /* so that a crash is blamed on its own tick */
        const int answer = platoon_trigger_should_send(state, &sample);
        if (answer != 0 || at.time >= at.last) {
            shared->index = at.index;
            shared->time = at.time;
            return answer;
        }
    }
}

#endif
