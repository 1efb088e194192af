/* Start-up code and the functions of fl_board.h for Arm's MPS2 boards (AN386, AN500), as QEMU emulates them. */
#include "fl_board.h"
#include "fl_link.h"

#ifdef __arm__ /* so that a build of the whole folder for another processor passes over this file */

#define REGISTER(address) (*(volatile uint32_t *)(address))

#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_INTERRUPT_CLEAR REGISTER(0x4000400Cu)
#define UART_DIVIDER REGISTER(0x40004010u)
enum { TRANSMITTER_FULL = 1, RECEIVER_FULL = 2 };
enum { TRANSMIT = 1, RECEIVE = 2, INTERRUPT_ON_RECEIVE = 8 };

#define TIMER_CONTROL REGISTER(0x40000000u)
#define TIMER_VALUE REGISTER(0x40000004u) /* counts down */
#define TIMER_RELOAD REGISTER(0x40000008u)
#define NANOSECONDS_PER_TICK 40u

#define INTERRUPT_ENABLE REGISTER(0xE000E100u)
#define INTERRUPT_UNPEND REGISTER(0xE000E280u)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88u)
enum { UART_RECEIVE_INTERRUPT = 1 };

#define UNTOUCHED 0xA5C3A5C3u /* fills the stack at start-up */

extern uint32_t fl_data_image[], fl_data_start[], fl_data_end[], fl_bss_end[], fl_stack_limit[], fl_stack_top[];

static uint32_t started_at;
static uint32_t *stack_at_start;

static inline uint32_t *stack_pointer(void)
{
    uint32_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

void fl_board_send(uint8_t byte)
{
    while (UART_STATE & TRANSMITTER_FULL) {}
    UART_DATA = byte;
}

/* The interrupt is masked, so it only wakes the core: an idle emulator then takes no processor time. */
uint8_t fl_board_receive(void)
{
    for (;;) {
        UART_INTERRUPT_CLEAR = RECEIVER_FULL;
        INTERRUPT_UNPEND = UART_RECEIVE_INTERRUPT;
        if (UART_STATE & RECEIVER_FULL) return (uint8_t)UART_DATA;
        __asm__ volatile("wfi");
    }
}

void fl_board_timer_start(void)
{
    stack_at_start = stack_pointer();
    started_at = TIMER_VALUE;
}

uint64_t fl_board_timer_stop(void) { return (uint64_t)(started_at - TIMER_VALUE) * NANOSECONDS_PER_TICK; }

#ifdef FL_BOARD_MEASURES_STACK
uint32_t fl_board_stack_used(void)
{
    const uint32_t *word = fl_stack_limit;
    while (word < stack_at_start && *word == UNTOUCHED) word++;
    return (uint32_t)(stack_at_start - word) * sizeof *word;
}
#endif

void fl_board_start(void);

void fl_board_start(void)
{
    volatile uint32_t *word = fl_data_start;
    __asm__ volatile("cpsid i");
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb\n isb");
    for (const uint32_t *source = fl_data_image; word < fl_data_end;) *word++ = *source++;
    while (word < fl_bss_end) *word++ = 0;
    for (word = fl_stack_limit; word < stack_pointer();) *word++ = UNTOUCHED;

    TIMER_RELOAD = TIMER_VALUE = 0xFFFFFFFFu;
    TIMER_CONTROL = 1;
    UART_DIVIDER = 217; /* 115200 baud from 25 MHz */
    UART_CONTROL = TRANSMIT | RECEIVE | INTERRUPT_ON_RECEIVE;
    INTERRUPT_ENABLE = UART_RECEIVE_INTERRUPT;
    fl_link_serve();
}

/* After a fault the board falls silent, which the host reports. */
static void halt(void)
{
    for (;;) __asm__ volatile("wfi");
}

static const struct {
    uint32_t *stack;
    void (*handlers[3])(void); /* reset, non-maskable interrupt, hard fault */
} vectors __attribute__((section(".vectors"), used)) = {fl_stack_top, {fl_board_start, halt, halt}};

#endif
