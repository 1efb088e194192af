/* All that the link needs of a board. Write these four functions, and call fl_link_serve() from main(). */
#ifndef FL_BOARD_H
#define FL_BOARD_H

#include <stdint.h>

/* Sends a byte, waiting for room if need be. */
void fl_board_send(uint8_t byte);

/* Waits for a byte. Bytes that arrive while a step runs may be lost: the host sends them again. */
uint8_t fl_board_receive(void);

void fl_board_timer_start(void);

/* The nanoseconds since the timer was started. */
uint64_t fl_board_timer_stop(void);

#ifdef FL_BOARD_MEASURES_STACK
/* The most bytes of stack that have been used below the caller of fl_board_timer_start(). */
uint32_t fl_board_stack_used(void);
#endif

#endif
