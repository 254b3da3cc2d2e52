/* The device's side of the serial protocol. Link platoon_device.c with your trigger and board. */
#ifndef PLATOON_DEVICE_H
#define PLATOON_DEVICE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PLATOON_PROTOCOL_VERSION 2

/* The room for the trigger's state, in bytes. */
#ifndef PLATOON_STATE_CAPACITY
#define PLATOON_STATE_CAPACITY 1024
#endif

/* The room for a frame from the host, from 800 to 65535 bytes. A tick takes up to 41, and the
 * line's latency is paid once a frame. */
#ifndef PLATOON_FRAME_CAPACITY
#define PLATOON_FRAME_CAPACITY 4400
#endif

/* The board supplies these two. Each waits until it can do its work. */
uint8_t platoon_read_byte(void);
void platoon_write_byte(uint8_t byte);

/* What a board may tell of itself. Leave zero whatever it lacks. */
typedef struct {
    const char *identity;    /* of the firmware, such as a version or a hash; 64 bytes are sent */
    uint32_t (*clock)(void); /* a counter that runs upwards, with which each call is timed */
    uint32_t clock_hz;
    uint8_t clock_bits; /* where it wraps; 0 means 32 */
} platoon_board;

/* Either of these answers the simulator for ever. */
void platoon_device_run(void);
void platoon_device_run_on(const platoon_board *board);

#ifdef __cplusplus
}
#endif
#endif
