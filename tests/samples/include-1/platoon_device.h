/* The device's side of the serial protocol. Link platoon_device.c with your trigger and board. */
#ifndef PLATOON_DEVICE_H
#define PLATOON_DEVICE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PLATOON_PROTOCOL_VERSION 1

/* The room for the trigger's state, in bytes. */
#ifndef PLATOON_STATE_CAPACITY
#define PLATOON_STATE_CAPACITY 1024
#endif

/* The board supplies these two. Each waits until it can do its work. */
uint8_t platoon_read_byte(void);
void platoon_write_byte(uint8_t byte);

/* Answers the simulator for ever. */
void platoon_device_run(void);

#ifdef __cplusplus
}
#endif
#endif
