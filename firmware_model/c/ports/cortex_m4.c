/* The board on the Cortex-M4 of Arm's MPS2 AN386, as QEMU models it, on its first UART. */
#include "board.h"
#include "port.h"

#define COMMAND_BODY_BYTES 128u
#define MOST_CHANNELS 32u
/* 14 channels of 16 bits, 128 rows and the filter's 64, and the scratch of `lossless`. */
#define SAMPLE_BYTES (14u * 2u * (128u + 64u) + 12u * 128u)
#define LARGEST_BUFFER_BYTES (128u * 1024u)

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR_INTERRUPT REGISTER(0x4000400C)
#define UART_DIVISOR REGISTER(0x40004010)
#define UART_TRANSMIT 1u /* in the state: full; in the control: enabled */
#define UART_RECEIVE 2u
#define UART_RECEIVE_INTERRUPT 8u
#define UART_RECEIVE_IRQ 0
#define NVIC_ENABLE REGISTER(0xE000E100)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define SYSTICK_ON_CORE_CLOCK 5u
#define SYSTICK_MASK 0xFFFFFFu

#define CLOCK_HZ 25000000u
#define BAUD 115200u
/* With -icount shift=0, QEMU's clock moves 1 ns for each instruction. */
#define INSTRUCTIONS_PER_TICK (1000000000u / CLOCK_HZ)

/* From the linker script. */
extern uint32_t stack_top[], bss_start[], bss_end[];

static uint8_t command[ENVELOPE_BYTES + COMMAND_BODY_BYTES];
static struct channel channels[MOST_CHANNELS];
static int32_t samples[SAMPLE_BYTES / 4];
static uint8_t buffer[BOARD_BUFFER_MEMORY_BYTES(LARGEST_BUFFER_BYTES, SAMPLE_BYTES, MOST_CHANNELS)]
    __attribute__((section(".buffer")));
static struct board board;

static const struct board_memory memory = {
    .name = "eegtwin cortex-m4",
    .command = command,
    .longest_body_bytes = COMMAND_BODY_BYTES,
    .channels = channels,
    .most_channels = MOST_CHANNELS,
    .samples = samples,
    .sample_bytes = SAMPLE_BYTES,
    .buffer = buffer,
    .largest_buffer_bytes = LARGEST_BUFFER_BYTES,
};

void port_send(const uint8_t *data, uint32_t bytes)
{
    while (bytes--) {
        while (UART_STATE & UART_TRANSMIT)
            continue;
        UART_DATA = *data++;
    }
}

/* SysTick counts down in 24 bits. It may wrap while the core sleeps, but no stage is that long. */
uint32_t port_instructions(void)
{
    static uint32_t ticks;
    ticks += (~SYSTICK_VALUE - ticks) & SYSTICK_MASK;
    return ticks * INSTRUCTIONS_PER_TICK;
}

/* A masked interrupt still ends the sleep, so no handler is needed and no byte can be missed. */
static uint8_t receive(void)
{
    while (!(UART_STATE & UART_RECEIVE)) {
        __asm__ volatile("wfi");
        UART_CLEAR_INTERRUPT = UART_RECEIVE;
        NVIC_CLEAR_PENDING = 1u << UART_RECEIVE_IRQ;
    }
    return (uint8_t)UART_DATA;
}

void reset(void)
{
    __asm__ volatile("cpsid i");
    for (uint32_t *word = bss_start; word != bss_end; word++)
        *word = 0;
    UART_DIVISOR = CLOCK_HZ / BAUD;
    UART_CONTROL = UART_TRANSMIT | UART_RECEIVE | UART_RECEIVE_INTERRUPT;
    NVIC_ENABLE = 1u << UART_RECEIVE_IRQ;
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ON_CORE_CLOCK;
    board_start(&board, &memory);
    for (;;)
        board_receive(&board, receive());
}

/* After a fault the board is silent, which fails the host's test. */
static void halt(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors __attribute__((section(".vectors"), used)) = {stack_top, reset, halt, halt};
