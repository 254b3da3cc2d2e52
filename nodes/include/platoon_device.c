/* Frames are SLIP-encoded: version, type, payload, CRC-16/CCITT-FALSE. Numbers are little-endian.
 * This needs no C library, and works with either byte order. It does need a 64-bit double.
 * It answers hosts of version 1 and of version 2, each in its own.
 */
#include "platoon_device.h"
#include "platoon_trigger.h"

typedef char double_must_have_64_bits[sizeof(double) == 8 ? 1 : -1];
typedef char frame_must_hold_a_start[PLATOON_FRAME_CAPACITY >= 800 ? 1 : -1];
typedef char frame_must_fit_16_bits[PLATOON_FRAME_CAPACITY <= 65535 ? 1 : -1];

enum { END = 0xC0, ESC = 0xDB, ESC_END = 0xDC, ESC_ESC = 0xDD };
enum { START = 0x01, SAMPLE, HELLO, BATCH, READY = 0x81, DECISION, INFO, ANSWERS, FAULT = 0xFF };
enum { GARBLED = 1, WRONG_VERSION, WRONG_MESSAGE, NOT_STARTED, STATE_TOO_LARGE, OUT_OF_TURN };
enum { SAMPLE_SIZE = 65 };
enum { MOTION_FIELDS = 5, IN_OUTAGE = 1 << 5, LOGGED = 1 << 6, LOST = 0xFFFF };
enum { VALUE_RECORD, SIGNALS_RECORD, LONGEST_RECORDS = 12 + 8 * PLATOON_MAX_SIGNALS };

static const platoon_board *board;
static platoon_config config;
static platoon_output output;
static platoon_sample sample;
static int started, guard;
static union {
    long double alignment;
    uint8_t bytes[PLATOON_STATE_CAPACITY];
} state;

/* ---- Frames ---- */

static uint8_t frame[PLATOON_FRAME_CAPACITY];
static const uint8_t *read_at, *payload_end;
static uint8_t version = PLATOON_PROTOCOL_VERSION;

/* The reply to the last START or BATCH is kept, so that a repeated one is never done twice. */
static uint8_t kept[512], short_reply[80];
static uint8_t *write_at, *kept_end;
static uint32_t kept_number;

static uint16_t crc16(const uint8_t *byte, const uint8_t *end)
{
    uint16_t crc = 0xFFFF;
    while (byte < end) {
        uint8_t x = (uint8_t)(crc >> 8) ^ *byte++;
        x ^= x >> 4;
        crc = (uint16_t)(crc << 8 ^ (unsigned)x << 12 ^ (unsigned)x << 5 ^ x);
    }
    return crc;
}

/* Returns the frame's length, which is above sizeof frame if it did not fit. */
static uint32_t read_frame(void)
{
    uint32_t length = 0;
    for (int escaped = 0;;) {
        uint8_t byte = platoon_read_byte();
        if (byte == END && length) return length;
        if (byte != END && byte != ESC) {
            if (length < sizeof frame) frame[length] = escaped ? byte == ESC_END ? END : ESC : byte;
            if (length <= sizeof frame) length++;
        }
        escaped = byte == ESC;
    }
}

static void write_escaped(uint8_t byte)
{
    if (byte == END || byte == ESC) platoon_write_byte(ESC);
    platoon_write_byte(byte == END ? ESC_END : byte == ESC ? ESC_ESC : byte);
}

static void write_frame(const uint8_t *byte, const uint8_t *end)
{
    uint16_t crc = crc16(byte, end);
    while (byte < end) write_escaped(*byte++);
    write_escaped((uint8_t)crc);
    write_escaped((uint8_t)(crc >> 8));
    platoon_write_byte(END);
}

typedef union {
    uint64_t bits;
    double value;
} number;

static uint64_t take(int size)
{
    uint64_t value = 0;
    for (int n = size; n--;) value = value << 8 | read_at[n];
    read_at += size;
    return value;
}

static double take_double(void)
{
    number it;
    it.bits = take(8);
    return it.value;
}

static void take_name(char *name)
{
    for (int n = 0; n < PLATOON_NAME_SIZE; n++) name[n] = (char)take(1);
}

static void put(uint64_t value, int size)
{
    for (; size--; value >>= 8) *write_at++ = (uint8_t)value;
}

static void put_double(double value)
{
    number it;
    it.value = value;
    put(it.bits, 8);
}

static void put_code(int code)
{
    put((uint16_t)(code < -32767 || code > 32767 ? 32767 : code), 2);
}

static void begin_reply(uint8_t *buffer, uint8_t type, uint32_t echo)
{
    write_at = buffer;
    put(version, 1);
    put(type, 1);
    put(echo, 4);
}

static void reply_with_code(uint8_t type, uint32_t echo, int code)
{
    begin_reply(short_reply, type, echo);
    put_code(code);
    write_frame(short_reply, write_at);
}

static void keep_and_reply(uint32_t request, uint8_t *end)
{
    kept_number = request;
    write_frame(kept, kept_end = end);
}

/* ---- HELLO and START. Each handler returns 0 if it has replied, or else a fault. ---- */

static int hello(uint32_t nonce)
{
    begin_reply(short_reply, INFO, nonce);
    put(sizeof frame, 2);
    put(board->clock ? board->clock_hz : 0, 4);
    for (int n = 0; n < 64 && board->identity && board->identity[n]; n++)
        put((uint8_t)board->identity[n], 1);
    write_frame(short_reply, write_at);
    return 0;
}

static int take_settings(void)
{
    config.vehicle = (int32_t)take(2);
    config.param_count = (int32_t)take(1);
    if (config.param_count > PLATOON_MAX_PARAMS) return WRONG_MESSAGE;
    config.tick_ns = (int64_t)take(8);
    config.miet_ns = (int64_t)take(8);
    config.mati_ns = (int64_t)take(8);
    config.headway = take_double();
    config.sigma = take_double();
    config.rho = take_double();
    config.deadband = take_double();
    for (int32_t n = 0; n < config.param_count; n++) {
        take_name(config.params[n].name);
        config.params[n].value = take_double();
    }
    config.seed = version > 1 ? (uint32_t)take(4) : 0;
    guard = version > 1 && take(1);
    output.signal_count = version > 1 ? (int64_t)take(1) : 0;
    if (output.signal_count > PLATOON_MAX_SIGNALS) return WRONG_MESSAGE;
    for (int n = 0; n < output.signal_count; n++) {
        number nan;
        nan.bits = (uint64_t)0x7FF8 << 48;
        output.signals[n] = nan.value;
        take_name(output.names[n]);
    }
    return read_at == payload_end ? 0 : WRONG_MESSAGE;
}

static int start(uint32_t nonce)
{
    started = 0;
    kept_end = 0;
    if (take_settings()) return WRONG_MESSAGE;
    if (platoon_trigger_state_size > sizeof state.bytes) return STATE_TOO_LARGE;
    for (unsigned n = 0; n < sizeof state.bytes; n++) ((volatile uint8_t *)state.bytes)[n] = 0;
    int status = platoon_trigger_init(&state, &config);
    started = status == 0;
    begin_reply(kept, READY, nonce);
    put_code(status);
    keep_and_reply(nonce, write_at);
    return 0;
}

/* ---- Ticks ---- */

static double *const motion[MOTION_FIELDS] = {&sample.u, &sample.chi, &sample.position,
                                              &sample.speed, &sample.acceleration};
static uint32_t total_time, longest_time;

static int ask(void)
{
    sample.time = (double)sample.time_ns / 1e9;
    sample.since_sent = (double)sample.since_sent_ns / 1e9;
    sample.output = &output;
    output.has_value = 0;
    if (!board->clock) return platoon_trigger_should_send(&state, &sample);

    uint32_t before = board->clock();
    int answer = platoon_trigger_should_send(&state, &sample);
    uint32_t time = (board->clock() - before) & (UINT32_MAX >> (32 - board->clock_bits) % 32);
    total_time += time;
    if (time > longest_time) longest_time = time;
    return answer;
}

/* Version 1 has a frame for each tick. */
static int single_tick(void)
{
    if (payload_end - read_at != SAMPLE_SIZE) return WRONG_MESSAGE;
    if (!started) return NOT_STARTED;
    sample.time_ns = (int64_t)take(8);
    sample.since_sent_ns = (int64_t)take(8);
    sample.u = take_double();
    sample.last_sent = take_double();
    for (int n = 1; n < MOTION_FIELDS; n++) *motion[n] = take_double();
    sample.busy = (int64_t)take(1);
    reply_with_code(DECISION, (uint32_t)sample.time_ns, ask());
    return 0;
}

/* Within a batch the device follows the radio by itself, so that a packet costs no round trip. */
static struct {
    double acknowledged;  /* what last_sent becomes when the radio is free */
    unsigned wait;        /* ticks until then */
    unsigned timeout;     /* the wait after a lost packet */
    unsigned packets;     /* how many more the host has told the fate of */
    const uint8_t *fates; /* their waits, or LOST */
} radio;

static int is_sent(int answer)
{
    if (radio.wait) return 0;
    if (!guard) return answer;
    return sample.since_sent_ns >= (answer ? config.miet_ns : config.mati_ns);
}

/* Returns whether the batch can go on. */
static int send_packet(unsigned flags)
{
    if (!radio.packets--) return 0;
    unsigned wait = radio.fates[0] | (unsigned)radio.fates[1] << 8;
    int lost = wait == LOST || flags & IN_OUTAGE;
    radio.fates += 2;
    radio.wait = lost ? radio.timeout : wait;
    sample.since_sent_ns = 0;
    sample.last_sent = output.has_value ? output.value : sample.u;
    if (!lost) radio.acknowledged = sample.last_sent;
    return 1;
}

static int ticks_fill_the_frame(unsigned count)
{
    int32_t size = (int32_t)(payload_end - read_at), at = 0;
    for (; count && at < size; count--) {
        unsigned flags = read_at[at++];
        for (int n = 0; n < MOTION_FIELDS; n++) at += (int32_t)(flags >> n & 1) * 8;
    }
    return !count && at == size;
}

/* Decides the tick with this number, and returns whether the batch can go on. */
static int next_tick(unsigned tick, int *answer)
{
    unsigned flags = (unsigned)take(1);
    for (int n = 0; n < MOTION_FIELDS; n++)
        if (flags >> n & 1) *motion[n] = take_double();
    sample.busy = radio.wait != 0;
    if ((*answer = ask()) != 0 && *answer != 1) return 0;

    int sent = is_sent(*answer);
    if (sent && output.has_value) {
        put(tick | VALUE_RECORD << 8, 2);
        put_double(output.value);
    }
    if (flags & LOGGED) {
        put(tick | SIGNALS_RECORD << 8, 2);
        for (int n = 0; n < output.signal_count; n++) put_double(output.signals[n]);
    }
    if (sent && !send_packet(flags)) return 0;
    sample.time_ns += config.tick_ns;
    sample.since_sent_ns += config.tick_ns;
    if (radio.wait && !--radio.wait) sample.last_sent = radio.acknowledged;
    return kept + sizeof kept - write_at >= LONGEST_RECORDS;
}

static int batch(uint32_t request)
{
    if (!started) return NOT_STARTED;
    if (request != kept_number + 1) return OUT_OF_TURN;
    sample.time_ns = (int64_t)take(8);
    sample.since_sent_ns = (int64_t)take(8);
    sample.last_sent = take_double();
    radio.acknowledged = take_double();
    radio.wait = (unsigned)take(2);
    radio.timeout = (unsigned)take(2);
    radio.packets = (unsigned)take(1);
    unsigned count = (unsigned)take(1), decided = 0;
    radio.fates = read_at;
    read_at += 2 * radio.packets;
    if (!count || !ticks_fill_the_frame(count)) return GARBLED;

    begin_reply(kept, ANSWERS, request);
    put(count, 1);
    uint8_t *totals = write_at, *bits = write_at += board->clock && board->clock_hz ? 11 : 3;
    for (unsigned n = 0; n < count; n += 8) put(0, 1);
    total_time = longest_time = 0;
    int answer = 0;
    for (int more = 1; more && decided < count; decided++) {
        more = next_tick(decided, &answer);
        bits[decided / 8] |= (uint8_t)((answer != 0) << decided % 8);
    }
    uint8_t *end = write_at;
    write_at = totals;
    put(decided, 1);
    put_code(answer);
    if (write_at < bits) put(total_time | (uint64_t)longest_time << 32, 8);
    keep_and_reply(request, end);
    return 0;
}

static int handle(uint32_t length)
{
    if (length < 8 || length > sizeof frame) return GARBLED;
    read_at = payload_end = frame + length - 2;
    if (take(2) != crc16(frame, payload_end)) return GARBLED;
    if (frame[0] < 1 || frame[0] > PLATOON_PROTOCOL_VERSION) return WRONG_VERSION;
    version = frame[0];
    read_at = frame + 2;
    uint8_t type = frame[1];
    if (version == 1 && type == SAMPLE) return single_tick();

    uint32_t request = (uint32_t)take(4);
    if (version > 1 && type == HELLO) return hello(request);
    if (version > 1 && kept_end && request == kept_number) {
        write_frame(kept, kept_end);
        return 0;
    }
    if (type == START) return start(request);
    return version > 1 && type == BATCH ? batch(request) : WRONG_MESSAGE;
}

void platoon_device_run_on(const platoon_board *own)
{
    board = own;
    for (;;) {
        int fault = handle(read_frame());
        if (fault) reply_with_code(FAULT, 0, fault);
    }
}

void platoon_device_run(void)
{
    static const platoon_board plain = {0, 0, 0, 0};
    platoon_device_run_on(&plain);
}
