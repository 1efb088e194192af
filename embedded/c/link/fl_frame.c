/* Encodes and decodes the frames of fl_frame.h. */
#include "fl_frame.h"

#include "fl_board.h"

enum { FLAG = 0x7E, ESCAPE = 0x7D, FLIP = 0x20 };

static uint32_t extend_crc(uint32_t crc, const uint8_t *bytes, uint32_t length)
{
    crc = ~crc;
    while (length--) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

uint32_t fl_frame_number(const uint8_t *bytes, int length)
{
    uint32_t number = 0;
    while (length--) number = number << 8 | bytes[length];
    return number;
}

int32_t fl_frame_take(fl_decoder *decoder, uint8_t byte)
{
    const uint32_t count = decoder->count;
    const int escaped = decoder->escaped;
    decoder->escaped = byte == ESCAPE;
    if (byte == ESCAPE) return FL_FRAME_PENDING;
    if (byte != FLAG) {
        if (count < decoder->capacity) decoder->bytes[count] = (uint8_t)(escaped ? byte ^ FLIP : byte);
        if (count <= decoder->capacity) decoder->count++;
        return FL_FRAME_PENDING;
    }
    decoder->count = 0;
    if (count == 0) return FL_FRAME_PENDING;
    if (count < FL_FRAME_OVERHEAD || count > decoder->capacity) return FL_FRAME_DAMAGED;
    if (fl_frame_number(decoder->bytes + 2, 2) != count - FL_FRAME_OVERHEAD) return FL_FRAME_DAMAGED;
    if (fl_frame_number(decoder->bytes + count - 4, 4) != extend_crc(0, decoder->bytes, count - 4))
        return FL_FRAME_DAMAGED;
    return (int32_t)(count - FL_FRAME_OVERHEAD);
}

/* Returns `crc` extended by the bytes. */
static uint32_t send_escaped(uint32_t crc, const uint8_t *bytes, uint32_t length)
{
    for (uint32_t i = 0; i < length; i++) {
        const int special = bytes[i] == FLAG || bytes[i] == ESCAPE;
        if (special) fl_board_send(ESCAPE);
        fl_board_send((uint8_t)(special ? bytes[i] ^ FLIP : bytes[i]));
    }
    return extend_crc(crc, bytes, length);
}

void fl_frame_send(uint8_t sequence, uint8_t command, const void *head, uint32_t head_length, const void *tail,
                   uint32_t tail_length)
{
    const uint32_t length = head_length + tail_length;
    uint8_t word[4] = {sequence, command, (uint8_t)length, (uint8_t)(length >> 8)};
    uint32_t crc;
    fl_board_send(FLAG);
    crc = send_escaped(0, word, 4);
    crc = send_escaped(crc, head, head_length);
    crc = send_escaped(crc, tail, tail_length);
    for (int i = 0; i < 4; i++) word[i] = (uint8_t)(crc >> 8 * i);
    send_escaped(0, word, 4);
    fl_board_send(FLAG);
}
