`default_nettype none

// The top for test_knob.py: the core, the features and the whole peripheral side by side, so that
// one build serves every test. Each has its own default parameters, which must equal these.
module knob_tb #(
    parameter integer SAMPLE_BITS  = 14,
    parameter integer SEGMENT      = 128,
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
) (
    input  wire                    clk, rst,

    input  wire                    write_valid, query_valid, result_ready,
    output wire                    write_ready, query_ready, result_valid,
    input  wire [ADDRESS_BITS+15:0] write_data,   // the address, then the word
    input  wire [16*FEATURES-1:0]  query_data,    // the features that the core is asked about
    output wire [19:0]             result_data,

    input  wire                    sample_valid, features_ready,
    output wire                    sample_ready, features_valid,
    input  wire [SAMPLE_BITS-1:0]  sample_data,
    output wire [63:0]             features_data,

    input  wire                    PSEL, PENABLE, PWRITE,
    input  wire [11:0]             PADDR,
    input  wire [31:0]             PWDATA,
    output wire [31:0]             PRDATA,
    output wire                    PREADY, PSLVERR, irq
);
    /* verilator lint_off PINMISSING */  // the trace ports, which a knob_top need not have
    knob_top core (
        .clk_i(clk), .rst_i(rst),
        .write_valid_i(write_valid), .write_ready_o(write_ready),
        .write_address_i(write_data[ADDRESS_BITS+15:16]), .write_data_i(write_data[15:0]),
        .features_valid_i(query_valid), .features_ready_o(query_ready), .features_i(query_data),
        .result_valid_o(result_valid), .result_ready_i(result_ready),
        .result_error_o(result_data[19]), .result_category_o(result_data[18:15]),
        .result_measurements_o(result_data[14:5]), .result_bits_o(result_data[4:0])
    );
    /* verilator lint_on PINMISSING */

    knob_features extractor (
        .clk_i(clk), .rst_i(rst),
        .sample_valid_i(sample_valid), .sample_ready_o(sample_ready), .sample_i(sample_data),
        .features_valid_o(features_valid), .features_ready_i(features_ready),
        .features_o(features_data)
    );

    knob_apb apb (.PCLK(clk), .PRESETn(!rst), .irq_o(irq), .*);
endmodule

`default_nettype wire
