/* The board's end of docs/reference/board-protocol.md: commands in, the data path, replies out. */
#ifndef EEGTWIN_BOARD_H
#define EEGTWIN_BOARD_H

#include <stdbool.h>
#include <stdint.h>

#include "buffer.h"
#include "envelope.h"
#include "framer.h"
#include "receiver.h"

/* The longest frame that a board makes: its samples' memory, an envelope and a header with every
 * rate. Only `cs` could need more. */
#define BOARD_FRAME_BYTES(sample_bytes, most_channels) \
    ((sample_bytes) + ENVELOPE_BYTES + 17u + 3u * (most_channels))
#define BOARD_BUFFER_MEMORY_BYTES(largest_buffer_bytes, sample_bytes, most_channels) \
    BUFFER_MEMORY_BYTES(largest_buffer_bytes, BOARD_FRAME_BYTES(sample_bytes, most_channels))

/* All the memory that the board uses. The port owns it. */
struct board_memory {
    const char *name;
    uint8_t *command; /* ENVELOPE_BYTES + longest_body_bytes */
    uint32_t longest_body_bytes; /* at least 15 + 3 * most_channels, for Configure */
    struct channel *channels;
    uint32_t most_channels;
    int32_t *samples;
    uint32_t sample_bytes;
    uint8_t *buffer; /* BOARD_BUFFER_MEMORY_BYTES() */
    uint32_t largest_buffer_bytes;
};

enum stage { STAGE_TAKING, STAGE_DECIMATING, STAGE_CODING, STAGE_FRAMING, STAGE_BUFFERING, STAGES };

enum board_state { UNCONFIGURED, AWAITS_PARAMETERS, CONFIGURED };

struct board {
    uint64_t instructions[STAGES];
    struct framer framer;
    struct buffer buffer;
    struct receiver receiver;
    const struct board_memory *memory;
    uint8_t state; /* an enum board_state */
};

/* `board` must be all zeros, as a static one is. */
void board_start(struct board *board, const struct board_memory *memory);

/* Take a byte from the host. If it ends a command, carry that out and reply before returning. */
void board_receive(struct board *board, uint8_t byte);

#endif
