// Has no latency at all: the result is valid, and is taken, in the cycle of its features.
module knob_top #(parameter integer FEATURES = 4, NODES = 3, ADDRESS_BITS = 6) (
`include "ports.svh"
);
`include "decide.svh"
    reg [23:0] answer;
    always @(features_i, features_valid_i) if (features_valid_i) answer = decide(features_i);

    assign write_ready_o    = write_valid_i;
    assign features_ready_o = result_ready_i;
    assign result_valid_o   = features_valid_i;
    assign {result_error_o, result_category_o, result_measurements_o, result_bits_o} = answer[19:0];

    always @(posedge clk_i) if (write_valid_i) ram[write_address_i] <= write_data_i;
endmodule
