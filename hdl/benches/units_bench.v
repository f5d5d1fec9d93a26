`timescale 1ns / 1ps
`default_nettype none

// The inner modules side by side, for units.py, so that one build serves all their benches.
// They share the inputs that have one name, and only one is tested at a time.
// verilator coverage_off
module units_bench #(
    parameter integer FEATURES     /* verilator public_flat_rd */ = 4,
    parameter integer NODES        /* verilator public_flat_rd */ = 5,
    parameter integer ADDRESS_BITS /* verilator public_flat_rd */ = 11
);
    localparam integer LANES = 16;  // CORDICs, so that Python wakes less often in a sweep

    // verilator public_flat_rw_on
    reg clk = 1'b0;

    reg rst, load, clear, square, scale, weigh, load_gamma, load_shift, load_bias, add, start;
    reg write, read, features_valid, result_ready, exp_done, negative;
    reg [3:0]              component;
    reg [15:0]             word, difference, narrowed, gamma, weight, closeness;
    reg [31:0]             product;
    reg [35:0]             distance;
    reg [ADDRESS_BITS-1:0] address;
    reg [16*FEATURES-1:0]  features;
    reg [16*LANES-1:0]     x;

    wire read_o, features_ready_o, result_valid_o, result_error_o, node_valid_o, load_gamma_o;
    wire load_shift_o, load_bias_o, clear_o, square_o, scale_o, exp_start_o, weigh_o, add_o;
    wire [3:0]              component_o, node_index_o, result_category_o;
    wire [4:0]              result_bits_o;
    wire [9:0]              result_measurements_o;
    wire [15:0]             difference_o, narrowed_o, gamma_o, argument_o, weight_o, word_o;
    wire [31:0]             product_o;
    wire [35:0]             distance_o;
    wire [37:0]             value_o;
    wire [ADDRESS_BITS-1:0] address_o;
    wire [LANES-1:0]        done_o;
    wire [16*LANES-1:0]     exp_o;
    // verilator public_off

    always #5 clk = !clk;

    knob_multiplier multiplier (
        .clk_i(clk), .square_i(square), .difference_i(difference), .scale_i(scale),
        .narrowed_i(narrowed), .gamma_i(gamma), .weigh_i(weigh), .weight_i(weight),
        .closeness_i(closeness), .*
    );

    knob_distance #(.FEATURES(FEATURES)) distance_stage (
        .clk_i(clk), .load_i(load), .features_i(features), .clear_i(clear), .square_i(square),
        .component_i(component), .support_i(word), .product_i(product), .*
    );

    knob_gamma gamma_stage (
        .clk_i(clk), .load_gamma_i(load_gamma), .load_shift_i(load_shift), .word_i(word),
        .distance_i(distance), .product_i(product), .*
    );

    for (genvar lane = 0; lane < LANES; lane = lane + 1) begin : lanes
        knob_cordic cordic_stage (
            .clk_i(clk), .rst_i(rst), .start_i(start), .x_i(x[16*lane+:16]),
            .done_o(done_o[lane]), .exp_o(exp_o[16*lane+:16])
        );
    end

    knob_sum sum_stage (
        .clk_i(clk), .load_bias_i(load_bias), .add_i(add), .word_i(word), .product_i(product), .*
    );

    knob_tables #(.ADDRESS_BITS(ADDRESS_BITS)) tables (
        .clk_i(clk), .write_i(write), .read_i(read), .address_i(address), .word_i(word), .*
    );

    knob_controller #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) controller (
        .clk_i(clk), .rst_i(rst), .word_i(word), .features_valid_i(features_valid),
        .result_ready_i(result_ready), .exp_done_i(exp_done), .negative_i(negative), .*
    );
endmodule
// verilator coverage_on

`default_nettype wire
