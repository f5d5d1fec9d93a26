`default_nettype none

// All of the knob but its RAM: the controller, and the four stages around one multiplier.
// knob_top describes the streams, and knob_tables the RAM's timing.
module knob_core #(
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
) (
    input  wire                    clk_i,
    input  wire                    rst_i,

    output wire                    read_o,
    output wire [ADDRESS_BITS-1:0] address_o,
    input  wire [15:0]             word_i,

    input  wire                    features_valid_i,
    output wire                    features_ready_o,
    input  wire [16*FEATURES-1:0]  features_i,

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
    wire load_gamma, load_shift, load_bias, clear, square, scale, exp_start, exp_done, weigh, add;
    wire [3:0]  component;
    wire [15:0] difference, narrowed, gamma, argument, closeness, weight;
    wire [31:0] product;
    wire [35:0] distance;

    knob_controller #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) controller (
        .clk_i                (clk_i),
        .rst_i                (rst_i),
        .read_o               (read_o),
        .address_o            (address_o),
        .word_i               (word_i),
        .features_valid_i     (features_valid_i),
        .features_ready_o     (features_ready_o),
        .result_valid_o       (result_valid_o),
        .result_ready_i       (result_ready_i),
        .result_category_o    (result_category_o),
        .result_measurements_o(result_measurements_o),
        .result_bits_o        (result_bits_o),
        .result_error_o       (result_error_o),
        .node_valid_o         (node_valid_o),
        .node_index_o         (node_index_o),
        .load_gamma_o         (load_gamma),
        .load_shift_o         (load_shift),
        .load_bias_o          (load_bias),
        .clear_o              (clear),
        .square_o             (square),
        .component_o          (component),
        .scale_o              (scale),
        .exp_start_o          (exp_start),
        .exp_done_i           (exp_done),
        .weigh_o              (weigh),
        .add_o                (add),
        .negative_i           (node_value_o[37])
    );

    knob_distance #(.FEATURES(FEATURES)) distance_stage (
        .clk_i       (clk_i),
        .load_i      (features_valid_i && features_ready_o),
        .features_i  (features_i),
        .clear_i     (clear),
        .square_i    (square),
        .component_i (component),
        .support_i   (word_i),
        .difference_o(difference),
        .product_i   (product),
        .distance_o  (distance)
    );

    knob_gamma gamma_stage (
        .clk_i       (clk_i),
        .load_gamma_i(load_gamma),
        .load_shift_i(load_shift),
        .word_i      (word_i),
        .distance_i  (distance),
        .narrowed_o  (narrowed),
        .gamma_o     (gamma),
        .product_i   (product),
        .argument_o  (argument)
    );

    knob_cordic cordic_stage (
        .clk_i  (clk_i),
        .rst_i  (rst_i),
        .start_i(exp_start),
        .x_i    (argument),
        .done_o (exp_done),
        .exp_o  (closeness)
    );

    knob_sum sum_stage (
        .clk_i      (clk_i),
        .load_bias_i(load_bias),
        .add_i      (add),
        .word_i     (word_i),
        .weight_o   (weight),
        .product_i  (product),
        .value_o    (node_value_o)
    );

    knob_multiplier multiplier (
        .clk_i       (clk_i),
        .square_i    (square),
        .difference_i(difference),
        .scale_i     (scale),
        .narrowed_i  (narrowed),
        .gamma_i     (gamma),
        .weigh_i     (weigh),
        .weight_i    (weight),
        .closeness_i (closeness),
        .product_o   (product)
    );
endmodule

`default_nettype wire
