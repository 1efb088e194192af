/* The board's end of the link: it runs the controller at the host's request. The board must be little-endian. */
#ifndef FL_LINK_H
#define FL_LINK_H

#include <stdint.h>

/* Takes a byte from the host. If that completes a request, carries it out and replies. */
void fl_link_take(uint8_t byte);

/* Passes each byte that arrives to fl_link_take(), for ever. */
void fl_link_serve(void);

#endif
