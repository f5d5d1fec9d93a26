`default_nettype none

// Scales a squared distance by a node's gamma, which is a mantissa and a shift.
// Bit-exact with scale_by_gamma(). Both steps saturate just under 16, where exp(-x) is 0.
// narrowed_o and gamma_o go to the multiplier, and argument_o follows its product.
module knob_gamma (
    input  wire        clk_i,

    input  wire        load_gamma_i,
    input  wire        load_shift_i,
    input  wire [15:0] word_i,        // the mantissa in UQ1.15, or the shift from 0 to 31

    input  wire [35:0] distance_i,    // UQ12.24
    output wire [15:0] narrowed_o,
    output reg  [15:0] gamma_o,

    input  wire [31:0] product_i,
    output wire [15:0] argument_o     // UQ4.12
);
    reg [4:0] shift_q;

    always @(posedge clk_i) begin
        if (load_gamma_i) gamma_o <= word_i;
        if (load_shift_i) shift_q <= word_i[4:0];
    end

    wire [35:0] shifted = distance_i >> shift_q;
    assign narrowed_o = shifted[35:16] != 20'd0 ? 16'hffff : shifted[15:0];
    assign argument_o = product_i[31] ? 16'hffff : product_i[30:15];

    wire [14:0] unused_fraction = product_i[14:0];
endmodule

`default_nettype wire
