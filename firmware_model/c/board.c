#include "board.h"

#include <stddef.h>

#include "arithmetic.h"
#include "bits.h"
#include "knob.h"
#include "port.h"
#include "sensing.h"

#define PROTOCOL_VERSION 1
#define REPLY 128u
#define SETTINGS_BYTES 15u
#define RULE_BYTES 3u
#define INJECT_HEADER_BYTES 5u
#define PARAMETERS_HEADER_BYTES 4u
#define DECISION_BYTES (2u * KNOB_FEATURES + 8u)

enum command { IDENTIFY = 16, CONFIGURE, INJECT, LINK, GRANT, COUNTERS, PARAMETERS, DECISIONS };
enum status { DONE, UNKNOWN, MALFORMED, NOT_CONFIGURED, TOO_LARGE, OUT_OF_TURN };

/* A reply is sent in pieces as it is made, so it needs no memory. These return its CRC so far. */

static uint32_t send(uint32_t crc, const uint8_t *data, uint32_t bytes)
{
    port_send(data, bytes);
    return envelope_crc(crc, data, bytes);
}

static uint32_t send_field(uint32_t crc, uint32_t value, uint32_t bytes)
{
    uint8_t field[4];
    put_field(field, value, bytes);
    return send(crc, field, bytes);
}

static uint32_t open_reply(const struct board *board, enum status status, uint32_t more_bytes)
{
    const uint8_t *command = board->receiver.data;
    uint8_t opening[ENVELOPE_HEADER_BYTES + 1];
    envelope_header(opening, command[ENVELOPE_TYPE_AT] + REPLY,
                    get_field(command + ENVELOPE_SEQUENCE_AT, 2), 1 + more_bytes);
    opening[ENVELOPE_HEADER_BYTES] = (uint8_t)status;
    return send(0, opening, sizeof opening);
}

static void close_reply(uint32_t crc)
{
    send_field(0, crc, ENVELOPE_CRC_BYTES);
}

static void reply(const struct board *board, enum status status)
{
    close_reply(open_reply(board, status, 0));
}

/* Charge a stage with the instructions since `since`, and return the count now. */
static uint32_t charge(struct board *board, enum stage stage, uint32_t since)
{
    uint32_t now = port_instructions();
    board->instructions[stage] += now - since;
    return now;
}

static uint32_t rows_taken(const struct board *board)
{
    return (uint32_t)board->framer.first_row + board->framer.unframed_rows;
}

static void identify(const struct board *board)
{
    const struct board_memory *memory = board->memory;
    uint32_t name_bytes = 0, crc;
    while (memory->name[name_bytes] != '\0')
        name_bytes++;
    crc = open_reply(board, DONE, 13 + name_bytes);
    crc = send_field(crc, PROTOCOL_VERSION, 1);
    crc = send_field(crc, memory->longest_body_bytes, 2);
    crc = send_field(crc, memory->most_channels, 2);
    crc = send_field(crc, memory->sample_bytes, 4);
    crc = send_field(crc, memory->largest_buffer_bytes, 4);
    close_reply(send(crc, (const uint8_t *)memory->name, name_bytes));
}

/* The codec's parameters lie at the start of the memory for samples. After the framer's share comes
 * the matrix of `cs`, if there is room for it. */
static enum status start(struct board *board)
{
    const struct board_memory *memory = board->memory;
    struct framer_settings *settings = &board->framer.settings;
    uint32_t used_bytes, frame_bytes;
    if (!framer_accepts(settings))
        return MALFORMED;
    used_bytes = 4 * settings->parameter_words + framer_memory_bytes(settings);
    frame_bytes = framer_longest_frame_bytes(settings);
    if (used_bytes > memory->sample_bytes ||
        frame_bytes > BOARD_FRAME_BYTES(memory->sample_bytes, memory->most_channels) ||
        board->buffer.capacity_bytes > memory->largest_buffer_bytes)
        return TOO_LARGE;
    if (uses_sensing(settings) &&
        sensing_most_measurements(settings->parameters) * settings->frame_rows <=
            memory->sample_bytes - used_bytes) {
        int8_t *matrix = (int8_t *)memory->samples + used_bytes;
        sensing_fill_matrix(settings->parameters, settings->frame_rows, matrix);
        settings->matrix = matrix;
    }
    framer_start(&board->framer, settings, memory->samples + settings->parameter_words);
    buffer_start(&board->buffer, memory->buffer, board->buffer.capacity_bytes, frame_bytes,
                 board->buffer.drops_oldest);
    for (uint32_t stage = 0; stage < STAGES; stage++)
        board->instructions[stage] = 0;
    board->state = CONFIGURED;
    return DONE;
}

/* The settings wait in the framer and the buffer, which are not in use until start(). */
static enum status configure(struct board *board, const uint8_t *body, uint32_t bytes)
{
    const struct board_memory *memory = board->memory;
    struct framer_settings *settings = &board->framer.settings;
    board->state = UNCONFIGURED; /* a refusal must not leave the last settings in force */
    if (bytes < SETTINGS_BYTES)
        return MALFORMED;
    settings->channels = memory->channels;
    settings->frame_rows = (uint16_t)get_field(body, 2);
    settings->channel_count = (uint16_t)get_field(body + 2, 2);
    settings->bits = body[4];
    settings->codec = body[5];
    settings->key = get_field(body + 6, 4);
    settings->parameters = memory->samples;
    settings->parameter_words = 0;
    settings->matrix = NULL;
    board->buffer.capacity_bytes = get_field(body + 10, 4);
    board->buffer.drops_oldest = body[14];
    if (body[14] > 1 || bytes != SETTINGS_BYTES + RULE_BYTES * settings->channel_count)
        return MALFORMED;
    if (settings->channel_count > memory->most_channels)
        return TOO_LARGE;
    for (uint32_t number = 0; number < settings->channel_count; number++) {
        const uint8_t *rule = body + SETTINGS_BYTES + RULE_BYTES * number;
        settings->channels[number].rate = (uint16_t)get_field(rule, 2);
        settings->channels[number].method = rule[2];
    }
    if (!takes_segments(settings))
        return start(board);
    if (!framer_accepts_layout(settings))
        return MALFORMED;
    board->state = AWAITS_PARAMETERS;
    return DONE;
}

static enum status take_parameters(struct board *board, const uint8_t *body, uint32_t bytes)
{
    struct framer_settings *settings = &board->framer.settings;
    uint32_t words;
    if (board->state != AWAITS_PARAMETERS)
        return board->state == CONFIGURED ? OUT_OF_TURN : NOT_CONFIGURED;
    board->state = UNCONFIGURED;
    if (bytes < PARAMETERS_HEADER_BYTES || bytes % 4 != 0)
        return MALFORMED;
    if (get_field(body, 2) != settings->parameter_words)
        return OUT_OF_TURN;
    words = get_field(body + 2, 2);
    if (settings->parameter_words + (bytes - PARAMETERS_HEADER_BYTES) / 4 > words)
        return MALFORMED;
    if (4 * words > board->memory->sample_bytes)
        return TOO_LARGE;
    for (uint32_t at = PARAMETERS_HEADER_BYTES; at < bytes; at += 4)
        ((uint32_t *)board->memory->samples)[settings->parameter_words++] = get_field(body + at, 4);
    if (settings->parameter_words == words)
        return start(board);
    board->state = AWAITS_PARAMETERS;
    return DONE;
}

/* Time goes to taking rows unless it is charged to another stage here. */
static uint32_t make_due_frames(struct board *board, uint32_t since)
{
    struct framer *framer = &board->framer;
    while (framer_is_due(framer)) {
        uint32_t samples, bytes;
        since = charge(board, STAGE_TAKING, since);
        samples = framer_decimate(framer);
        since = charge(board, STAGE_DECIMATING, since);
        bytes = framer_code(framer, board->buffer.making);
        since = charge(board, STAGE_CODING, since);
        bytes = framer_seal(framer, board->buffer.making, bytes);
        since = charge(board, STAGE_FRAMING, since);
        buffer_add(&board->buffer, bytes, samples);
        since = charge(board, STAGE_BUFFERING, since);
        framer_advance(framer);
    }
    return since;
}

static bool codes_fit(const uint8_t *codes, uint32_t bytes, uint32_t bits)
{
    for (uint32_t at = 0; at < bytes; at += CODE_BYTES(bits))
        if (codes[at] >> (bits + 8 - 8 * CODE_BYTES(bits)) != 0)
            return false;
    return true;
}

static enum status inject(struct board *board, const uint8_t *body, uint32_t bytes)
{
    struct framer *framer = &board->framer;
    uint32_t bits = framer->settings.bits, since;
    uint32_t row_bytes = framer->settings.channel_count * CODE_BYTES(bits);
    if (bytes < INJECT_HEADER_BYTES || body[4] > 1 ||
        (bytes - INJECT_HEADER_BYTES) % row_bytes != 0 ||
        !codes_fit(body + INJECT_HEADER_BYTES, bytes - INJECT_HEADER_BYTES, bits))
        return MALFORMED;
    if (framer->has_ended || get_field(body, 4) != rows_taken(board))
        return OUT_OF_TURN;
    since = port_instructions();
    for (uint32_t at = INJECT_HEADER_BYTES; at < bytes; at += row_bytes) {
        framer_take_row(framer, body + at);
        since = make_due_frames(board, since);
    }
    if (body[4])
        framer_end(framer);
    charge(board, STAGE_TAKING, make_due_frames(board, since));
    return DONE;
}

static enum status set_link(struct board *board, const uint8_t *body, uint32_t bytes)
{
    uint32_t since = port_instructions();
    if (bytes != 1 || body[0] > 1)
        return MALFORMED;
    buffer_set_link(&board->buffer, body[0]);
    charge(board, STAGE_BUFFERING, since);
    return DONE;
}

static void grant(struct board *board, uint32_t granted_bytes)
{
    const uint8_t *data;
    uint32_t bytes = least(buffer_unsent(&board->buffer, &data), granted_bytes), since;
    bytes = least(bytes, LONGEST_BODY_BYTES - 1); /* the status takes one */
    close_reply(send(open_reply(board, DONE, bytes), data, bytes));
    since = port_instructions();
    buffer_mark_sent(&board->buffer, bytes);
    charge(board, STAGE_BUFFERING, since);
}

static void report_counters(const struct board *board)
{
    uint32_t crc = open_reply(board, DONE, 7 * 4 + STAGES * 8);
    crc = send_field(crc, rows_taken(board), 4);
    crc = send_field(crc, board->framer.frames_made, 4);
    crc = send_field(crc, board->buffer.frames_sent, 4);
    crc = send_field(crc, board->buffer.dropped_samples, 4);
    crc = send_field(crc, board->buffer.used_bytes, 4);
    crc = send_field(crc, board->buffer.peak_bytes, 4);
    crc = send_field(crc, board->receiver.damaged_bytes, 4);
    for (uint32_t stage = 0; stage < STAGES; stage++) {
        crc = send_field(crc, (uint32_t)(board->instructions[stage] >> 32), 4);
        crc = send_field(crc, (uint32_t)board->instructions[stage], 4);
    }
    close_reply(crc);
}

static void report_decisions(const struct board *board)
{
    const struct framer_settings *settings = &board->framer.settings;
    const int32_t *decision = framer_decisions(&board->framer);
    uint32_t channels = 0, crc;
    for (uint32_t number = 0; number < settings->channel_count; number++)
        channels += settings->channels[number].rate > 0;
    if (decision == NULL || board->framer.frames_made == 0) {
        reply(board, OUT_OF_TURN);
        return;
    }
    if (channels * DECISION_BYTES >= LONGEST_BODY_BYTES) {
        reply(board, TOO_LARGE);
        return;
    }
    crc = open_reply(board, DONE, channels * DECISION_BYTES);
    for (uint32_t number = 0; number < settings->channel_count; number++) {
        if (settings->channels[number].rate > 0) {
            for (uint32_t feature = 0; feature < KNOB_FEATURES; feature++)
                crc = send_field(crc, (uint32_t)decision[feature], 2);
            crc = send_field(crc, (uint32_t)decision[KNOB_FEATURES + 1], 4);
            crc = send_field(crc, (uint32_t)decision[KNOB_FEATURES], 4);
        }
        decision += DECISION_WORDS;
    }
    close_reply(crc);
}

static void obey(struct board *board, const uint8_t *command, uint32_t body_bytes)
{
    const uint8_t *body = command + ENVELOPE_HEADER_BYTES;
    uint32_t type = command[ENVELOPE_TYPE_AT];
    if (type >= REPLY) /* a line that echoes would otherwise never fall silent */
        return;
    if (command[ENVELOPE_VERSION_AT] != ENVELOPE_VERSION || type < IDENTIFY || type > DECISIONS)
        reply(board, UNKNOWN);
    else if (type == IDENTIFY && body_bytes == 0)
        identify(board);
    else if (type == COUNTERS && body_bytes == 0)
        report_counters(board);
    else if (type == CONFIGURE)
        reply(board, configure(board, body, body_bytes));
    else if (type == PARAMETERS)
        reply(board, take_parameters(board, body, body_bytes));
    else if (type != IDENTIFY && type != COUNTERS && board->state != CONFIGURED)
        reply(board, NOT_CONFIGURED);
    else if (type == INJECT)
        reply(board, inject(board, body, body_bytes));
    else if (type == LINK)
        reply(board, set_link(board, body, body_bytes));
    else if (type == GRANT && body_bytes == 2)
        grant(board, get_field(body, 2));
    else if (type == DECISIONS && body_bytes == 0)
        report_decisions(board);
    else
        reply(board, MALFORMED);
}

void board_start(struct board *board, const struct board_memory *memory)
{
    board->memory = memory;
    board->receiver.data = memory->command;
    board->receiver.room_bytes = ENVELOPE_BYTES + memory->longest_body_bytes;
}

void board_receive(struct board *board, uint8_t byte)
{
    uint32_t bytes;
    receiver_append(&board->receiver, byte);
    while ((bytes = receiver_find(&board->receiver)) > 0) {
        obey(board, board->receiver.data, bytes - ENVELOPE_BYTES);
        receiver_remove(&board->receiver, bytes);
    }
}
