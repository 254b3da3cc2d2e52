/* Start-up code and UART 0 of a SmartFusion2 (Cortex-M3, 16550 UART), as QEMU emulates it.
 * For another board, replace this file and board.ld. Real silicon also needs its clocks, pins and
 * baud rate set in reset().
 */
#include "platoon_device.h"

#ifndef FIRMWARE_IDENTITY
#define FIRMWARE_IDENTITY 0
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40000000)
#define UART_INTERRUPTS REGISTER(0x40000004)
#define UART_FIFO REGISTER(0x40000008)
#define UART_LINE REGISTER(0x4000000C)
#define UART_STATUS REGISTER(0x40000014)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define NVIC_ENABLE REGISTER(0xE000E100)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280)

enum { DATA_READY = 1 << 0, CAN_TRANSMIT = 1 << 5, UART_IRQ = 1 << 10 };

extern uint32_t stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];

uint8_t platoon_read_byte(void)
{
    while (!(UART_STATUS & DATA_READY)) {
        /* Interrupts are masked, but a pending one still ends the sleep. */
        NVIC_CLEAR_PENDING = UART_IRQ;
        if (!(UART_STATUS & DATA_READY)) __asm__ volatile("wfi");
    }
    return (uint8_t)UART_DATA;
}

void platoon_write_byte(uint8_t byte)
{
    while (!(UART_STATUS & CAN_TRANSMIT)) continue;
    UART_DATA = byte;
}

static uint32_t cycles(void)
{
    return ~SYSTICK_VALUE; /* it counts down */
}

/* Optional: with platoon_device_run() instead, results lack the identity and the time per call. */
static const platoon_board board = {FIRMWARE_IDENTITY, cycles, 142000000, 24};

void reset(void)
{
    const uint32_t *image = data_image;
    for (volatile uint32_t *word = data_start; word < data_end; word++) *word = *image++;
    for (volatile uint32_t *word = bss_start; word < bss_end; word++) *word = 0;

    __asm__ volatile("cpsid i");
    UART_LINE = 0x80;       /* the data register now holds the baud rate's divisor */
    UART_DATA = 1;
    UART_LINE = 0x03;       /* eight bits, no parity */
    UART_FIFO = 0xC7;       /* FIFOs on, and an interrupt at 14 bytes */
    UART_INTERRUPTS = 0x01; /* on received data */
    NVIC_ENABLE = UART_IRQ;
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_CONTROL = 0x05; /* on, at the processor's clock, with no interrupt */
    platoon_device_run_on(&board);
}

static void halt(void)
{
    for (;;) continue;
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void); /* reset, NMI, hard fault */
} vectors = {stack_top, {reset, halt, halt}};
