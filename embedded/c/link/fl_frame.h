/* Frames on a serial line:  0x7E, sequence, command, length (2 bytes), payload, CRC-32 (4 bytes), 0x7E.
 *
 * Numbers are little-endian. The CRC is that of Ethernet and zlib, over all that precedes it in the frame. Between the
 * two flags, 0x7E and 0x7D are sent as 0x7D and then the byte XOR 0x20, so a receiver is back in step at the next flag.
 */
#ifndef FL_FRAME_H
#define FL_FRAME_H

#include <stdint.h>

#define FL_FRAME_HEADER 4
#define FL_FRAME_OVERHEAD 8

typedef struct {
    uint8_t *bytes; /* room for the longest payload and FL_FRAME_OVERHEAD */
    uint32_t capacity;
    uint32_t count; /* it stops at capacity + 1 in a frame that is too long */
    int escaped;
} fl_decoder;

enum { FL_FRAME_PENDING = -1, FL_FRAME_DAMAGED = -2 };

/* Takes the next byte. If that completes a sound frame, which is then in `bytes`, returns the length of its payload. */
int32_t fl_frame_take(fl_decoder *decoder, uint8_t byte);

/* Sends a frame whose payload is `head` and then `tail`. */
void fl_frame_send(uint8_t sequence, uint8_t command, const void *head, uint32_t head_length, const void *tail,
                   uint32_t tail_length);

uint32_t fl_frame_number(const uint8_t *bytes, int length);

#endif
