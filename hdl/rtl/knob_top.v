`default_nettype none

// The knob: a cascade of RBF-SVMs sorts a segment's features into a category, and the
// configuration table gives that category's measurements M and bits b.
// Bit-exact with Cascade.classify() and Cascade.decision_values().
//
// A beat moves on a rising edge with valid and ready both high. Valid never waits for ready; once
// high, it and its data hold until the beat moves. No beat moves in reset. Reset drops the
// decision in hand and keeps the tables. Writes wait while a decision is in hand.
// Qm.n is signed, with the sign counted in m. UQm.n is unsigned.
//
// The tables, in 16-bit words:
//   from 0             M in bits 14 to 5 and b in bits 4 to 0, for each category
//   from NODES + 1     nodes.hex: 7 words a node
//   from 8 NODES + 1   vectors.hex: FEATURES + 1 words a support vector
module knob_top #(
    parameter integer FEATURES     = 4,  // 1 to 16
    parameter integer NODES        = 5,  // 1 to 15; there is one more category
    parameter integer ADDRESS_BITS = 11  // enough to address the tables; at most 15
) (
    input  wire                    clk_i,
    input  wire                    rst_i,                  // synchronous, active high

    input  wire                    write_valid_i,
    output wire                    write_ready_o,
    input  wire [ADDRESS_BITS-1:0] write_address_i,
    input  wire [15:0]             write_data_i,

    input  wire                    features_valid_i,
    output wire                    features_ready_o,
    input  wire [16*FEATURES-1:0]  features_i,             // Q4.12 each, the first lowest

    output wire                    result_valid_o,
    input  wire                    result_ready_i,
    output wire [3:0]              result_category_o,
    output wire [9:0]              result_measurements_o,
    output wire [4:0]              result_bits_o,
    output wire                    result_error_o,         // a broken table; the rest is then 0

    // One pulse for each node on the path. These may be left open.
    output wire                    node_valid_o,
    output wire [3:0]              node_index_o,
    output wire signed [37:0]      node_value_o            // Q8.30
);
    wire                    read;
    wire [ADDRESS_BITS-1:0] read_address;
    wire [15:0]             word;

    wire write = write_valid_i && write_ready_o;

    knob_tables #(.ADDRESS_BITS(ADDRESS_BITS)) tables (
        .clk_i    (clk_i),
        .write_i  (write),
        .read_i   (read),
        .address_i(write ? write_address_i : read_address),
        .word_i   (write_data_i),
        .word_o   (word)
    );

    knob_core #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) core (
        .clk_i                (clk_i),
        .rst_i                (rst_i),
        .read_o               (read),
        .address_o            (read_address),
        .word_i               (word),
        .features_valid_i     (features_valid_i),
        .features_ready_o     (features_ready_o),
        .features_i           (features_i),
        .result_valid_o       (result_valid_o),
        .result_ready_i       (result_ready_i),
        .result_category_o    (result_category_o),
        .result_measurements_o(result_measurements_o),
        .result_bits_o        (result_bits_o),
        .result_error_o       (result_error_o),
        .node_valid_o         (node_valid_o),
        .node_index_o         (node_index_o),
        .node_value_o         (node_value_o)
    );

    // The core reads nothing while it waits for features, so one port serves both.
    assign write_ready_o = features_ready_o;
endmodule

`default_nettype wire
