/* Carries out the host's requests. The host repeats one whose reply it missed, with the same sequence number. */
#include "fl_link.h"

#include <string.h>

#include "fl_board.h"
#include "fl_core.h"
#include "fl_frame.h"
#include "fl_program.h"

#define FL_LINK_VERSION 1
#define FL_LINK_CHUNK 32 /* reals in a frame of settings or of details */

enum { HELLO = 1, RESET, SET, STEP, DETAILS, PREPARE, STACK, REFUSED = 0x7E, DAMAGED = 0x7F, REPLY = 0x80 };
enum { MOST_REALS = FL_PROGRAM_READINGS > FL_LINK_CHUNK ? FL_PROGRAM_READINGS : FL_LINK_CHUNK }; /* in a request */

static uint8_t frame[4 + MOST_REALS * sizeof(fl_real) + FL_FRAME_OVERHEAD];
static fl_decoder decoder = {frame, sizeof frame, 0, 0};
static int last_request = -1; /* its sequence number and command */
static int running;           /* whether the state has been initialised since the board started */

static fl_state state;
static fl_real readings[FL_PROGRAM_READINGS + 1], settings[FL_PROGRAM_SETTINGS + 1];
static fl_real results[FL_PROGRAM_RESULTS], details[FL_PROGRAM_DETAILS + 1];
static uint8_t outcome[9]; /* of the last step: its status, and its time in nanoseconds */

static int reply(const void *head, uint32_t head_length, const void *tail, uint32_t tail_length)
{
    fl_frame_send(frame[0], frame[1] | REPLY, head, head_length, tail, tail_length);
    return 1;
}

static int set(const uint8_t *payload, uint32_t length)
{
    const uint32_t room = FL_PROGRAM_SETTINGS;
    uint32_t first;
    if (length < 4 || (length - 4) % sizeof(fl_real)) return 0;
    first = fl_frame_number(payload, 4);
    if (first > room || (length - 4) / sizeof(fl_real) > room - first) return 0;
    memcpy(settings + first, payload + 4, length - 4);
    return reply(0, 0, 0, 0);
}

static void step(const uint8_t *payload, uint32_t length)
{
    fl_status status;
    uint64_t nanoseconds;
    memcpy(readings, payload, length);
    fl_board_timer_start();
    status = fl_core_step(&state, readings, settings, results);
    nanoseconds = fl_board_timer_stop();
    outcome[0] = (uint8_t)status;
    memcpy(outcome + 1, &nanoseconds, sizeof nanoseconds);
}

static int send_details(uint32_t first)
{
    const uint32_t count = FL_PROGRAM_DETAILS, sent = count - first < FL_LINK_CHUNK ? count - first : FL_LINK_CHUNK;
    if (first >= count) return 0;
    fl_core_details(&state, details);
    return reply(0, 0, details + first, sent * (uint32_t)sizeof(fl_real));
}

/* Returns whether the request was in order. */
static int answer(const uint8_t *payload, uint32_t length, int repeated)
{
    static const uint8_t identity[] = {FL_LINK_VERSION, sizeof(fl_real), FL_PROGRAM_FINGERPRINT};
    const int command = frame[1];
    if (command == HELLO) return reply(identity, sizeof identity, 0, 0);
    if (command == RESET) {
        fl_core_init(&state);
        running = 1;
        return reply(0, 0, 0, 0);
    }
    if (!running) return 0;
    if (command == SET) return set(payload, length);
    if (command == DETAILS && length == 4) return send_details(fl_frame_number(payload, 4));
    if (command == STEP && length == FL_PROGRAM_READINGS * sizeof(fl_real)) {
        if (!repeated) step(payload, length);
        return reply(outcome, sizeof outcome, results, sizeof results);
    }
#if FL_PROGRAM_PREPARES
    if (command == PREPARE) {
        if (!repeated) fl_core_prepare(&state);
        return reply(0, 0, 0, 0);
    }
#endif
#ifdef FL_BOARD_MEASURES_STACK
    if (command == STACK) {
        const uint32_t used = fl_board_stack_used();
        return reply(&used, sizeof used, 0, 0);
    }
#endif
    return 0;
}

void fl_link_take(uint8_t byte)
{
    const int32_t length = fl_frame_take(&decoder, byte);
    if (length == FL_FRAME_DAMAGED) fl_frame_send(0, DAMAGED | REPLY, 0, 0, 0, 0);
    if (length >= 0) {
        const int request = frame[0] | (frame[1] & 0x7F) << 8;
        if (!answer(frame + FL_FRAME_HEADER, (uint32_t)length, request == last_request))
            fl_frame_send(frame[0], REFUSED | REPLY, 0, 0, 0, 0);
        last_request = request;
    }
}

void fl_link_serve(void)
{
    for (;;) fl_link_take(fl_board_receive());
}
