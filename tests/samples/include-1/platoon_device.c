/* Frames are SLIP-encoded: version, type, payload, CRC-16/CCITT-FALSE. Numbers are little-endian.
 * This needs no C library, and works with either byte order. It does need a 64-bit double.
 */
#include "platoon_device.h"
#include "platoon_trigger.h"

typedef char double_must_have_64_bits[sizeof(double) == 8 ? 1 : -1];

enum { END = 0xC0, ESC = 0xDB, ESC_END = 0xDC, ESC_ESC = 0xDD };
enum { START = 0x01, SAMPLE = 0x02, READY = 0x81, DECISION = 0x82, FAULT = 0xFF };
enum { GARBLED = 1, WRONG_VERSION, WRONG_MESSAGE, NOT_STARTED, STATE_TOO_LARGE };
enum { START_SIZE = 63, PARAM_SIZE = PLATOON_NAME_SIZE + 8, SAMPLE_SIZE = 65 };

static uint8_t frame[2 + START_SIZE + PLATOON_MAX_PARAMS * PARAM_SIZE + 2];
static const uint8_t *cursor;
static platoon_config config;
static int started;
static union {
    long double alignment;
    uint8_t bytes[PLATOON_STATE_CAPACITY];
} state;

static uint16_t crc16(const uint8_t *bytes, unsigned count)
{
    uint16_t crc = 0xFFFF;
    while (count--) {
        uint8_t x = (uint8_t)(crc >> 8) ^ *bytes++;
        x ^= x >> 4;
        crc = (uint16_t)(crc << 8 ^ (unsigned)x << 12 ^ (unsigned)x << 5 ^ x);
    }
    return crc;
}

/* Returns the frame's length, which is above sizeof frame if it did not fit. */
static unsigned read_frame(void)
{
    unsigned length = 0;
    for (;;) {
        uint8_t byte = platoon_read_byte();
        if (byte == END) {
            if (length) return length;
            continue;
        }
        if (byte == ESC) byte = platoon_read_byte() == ESC_END ? END : ESC;
        if (length < sizeof frame) frame[length] = byte;
        if (length <= sizeof frame) length++;
    }
}

/* Every reply is a 32-bit echo of its request and a signed 16-bit value. */
static void reply(uint8_t type, uint32_t echo, int value)
{
    uint8_t bytes[10];
    if (value < -32767 || value > 32767) value = 32767;
    bytes[0] = PLATOON_PROTOCOL_VERSION;
    bytes[1] = type;
    for (int n = 0; n < 4; n++) bytes[2 + n] = (uint8_t)(echo >> 8 * n);
    for (int n = 0; n < 2; n++) bytes[6 + n] = (uint8_t)((unsigned)value >> 8 * n);
    uint16_t crc = crc16(bytes, 8);
    for (int n = 0; n < 2; n++) bytes[8 + n] = (uint8_t)(crc >> 8 * n);
    for (int n = 0; n < 10; n++) {
        if (bytes[n] == END || bytes[n] == ESC) platoon_write_byte(ESC);
        platoon_write_byte(bytes[n] == END ? ESC_END : bytes[n] == ESC ? ESC_ESC : bytes[n]);
    }
    platoon_write_byte(END);
}

static uint64_t take(int size)
{
    uint64_t value = 0;
    for (int n = 0; n < size; n++) value |= (uint64_t)*cursor++ << 8 * n;
    return value;
}

static double take_double(void)
{
    union {
        uint64_t bits;
        double value;
    } number;
    number.bits = take(8);
    return number.value;
}

static int start(unsigned size)
{
    uint32_t nonce = (uint32_t)take(4);
    started = 0;
    config.vehicle = (int32_t)take(2);
    config.param_count = (int32_t)take(1);
    if (size != START_SIZE + (unsigned)config.param_count * PARAM_SIZE) return WRONG_MESSAGE;
    if (platoon_trigger_state_size > sizeof state.bytes) return STATE_TOO_LARGE;
    config.tick_ns = (int64_t)take(8);
    config.miet_ns = (int64_t)take(8);
    config.mati_ns = (int64_t)take(8);
    config.headway = take_double();
    config.sigma = take_double();
    config.rho = take_double();
    config.deadband = take_double();
    for (int32_t n = 0; n < config.param_count; n++) {
        for (int k = 0; k < PLATOON_NAME_SIZE; k++) config.params[n].name[k] = (char)take(1);
        config.params[n].value = take_double();
    }
    for (unsigned n = 0; n < sizeof state.bytes; n++) ((volatile uint8_t *)state.bytes)[n] = 0;
    int status = platoon_trigger_init(&state, &config);
    started = status == 0;
    reply(READY, nonce, status);
    return 0;
}

static int decide(void)
{
    platoon_sample sample;
    if (!started) return NOT_STARTED;
    sample.time_ns = (int64_t)take(8);
    sample.since_sent_ns = (int64_t)take(8);
    sample.time = (double)sample.time_ns / 1e9;
    sample.since_sent = (double)sample.since_sent_ns / 1e9;
    sample.u = take_double();
    sample.last_sent = take_double();
    sample.chi = take_double();
    sample.position = take_double();
    sample.speed = take_double();
    sample.acceleration = take_double();
    sample.busy = (int64_t)take(1);
    reply(DECISION, (uint32_t)sample.time_ns, platoon_trigger_should_send(&state, &sample));
    return 0;
}

/* Returns 0 if it has replied, or else a fault. */
static int handle(unsigned length)
{
    if (length < 4 || length > sizeof frame) return GARBLED;
    cursor = frame + length - 2;
    if (take(2) != crc16(frame, length - 2)) return GARBLED;
    if (frame[0] != PLATOON_PROTOCOL_VERSION) return WRONG_VERSION;
    cursor = frame + 2;
    if (frame[1] == START) return start(length - 4);
    return frame[1] == SAMPLE && length - 4 == SAMPLE_SIZE ? decide() : WRONG_MESSAGE;
}

void platoon_device_run(void)
{
    for (;;) {
        int fault = handle(read_frame());
        if (fault) reply(FAULT, 0, fault);
    }
}
