`default_nettype none

// A whole decision: SEGMENT samples of one EEG channel in, its measurements M and bits b out.
// This joins knob_features to knob_top, which describe the ports. The next segment's samples may
// move while a decision is in hand. A write waits only for knob_top, not for a segment to end.
//
// There are four features. With a larger FEATURES the others are 0, and with a smaller one the
// last are left out. For a knob_top that has no trace ports, define KNOB_NO_TRACE: node_*_o are then
// left undriven.
module knob_system #(
    parameter integer SAMPLE_BITS  = 14,
    parameter integer SEGMENT      = 128,
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
) (
    input  wire                    clk_i,
    input  wire                    rst_i,

    input  wire                    write_valid_i,
    output wire                    write_ready_o,
    input  wire [ADDRESS_BITS-1:0] write_address_i,
    input  wire [15:0]             write_data_i,

    input  wire                    sample_valid_i,
    output wire                    sample_ready_o,
    input  wire [SAMPLE_BITS-1:0]  sample_i,

    output wire                    result_valid_o,
    input  wire                    result_ready_i,
    output wire [3:0]              result_category_o,
    output wire [9:0]              result_measurements_o,
    output wire [4:0]              result_bits_o,
    output wire                    result_error_o,

    output wire                    node_valid_o,
    output wire [3:0]              node_index_o,
    output wire signed [37:0]      node_value_o
);
    wire        features_valid, features_ready;
    wire [63:0] features;

    /* verilator lint_off UNUSEDSIGNAL */
    wire [16*FEATURES+63:0] padded = {{16 * FEATURES{1'b0}}, features};
    /* verilator lint_on UNUSEDSIGNAL */

    knob_features #(.SAMPLE_BITS(SAMPLE_BITS), .SEGMENT(SEGMENT)) extractor (
        .clk_i           (clk_i),
        .rst_i           (rst_i),
        .sample_valid_i  (sample_valid_i),
        .sample_ready_o  (sample_ready_o),
        .sample_i        (sample_i),
        .features_valid_o(features_valid),
        .features_ready_i(features_ready),
        .features_o      (features)
    );

    knob_top #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) knob (
`ifndef KNOB_NO_TRACE
        .node_valid_o         (node_valid_o),
        .node_index_o         (node_index_o),
        .node_value_o         (node_value_o),
`endif
        .clk_i                (clk_i),
        .rst_i                (rst_i),
        .write_valid_i        (write_valid_i),
        .write_ready_o        (write_ready_o),
        .write_address_i      (write_address_i),
        .write_data_i         (write_data_i),
        .features_valid_i     (features_valid),
        .features_ready_o     (features_ready),
        .features_i           (padded[16*FEATURES-1:0]),
        .result_valid_o       (result_valid_o),
        .result_ready_i       (result_ready_i),
        .result_category_o    (result_category_o),
        .result_measurements_o(result_measurements_o),
        .result_bits_o        (result_bits_o),
        .result_error_o       (result_error_o)
    );
endmodule

`default_nettype wire
