`default_nettype none

// A node's decision value: its bias, plus each coefficient times that vector's kernel value.
// Bit-exact with decision_value(); the bias and 64 terms cannot overflow it.
// weight_o goes to the multiplier, which is unsigned. With add_i its product is taken from
// product_i and its sign from word_i, which must still be the coefficient.
module knob_sum (
    input  wire               clk_i,

    input  wire               load_bias_i,
    input  wire               add_i,
    input  wire [15:0]        word_i,     // Q1.15, the bias or a coefficient

    output wire [15:0]        weight_o,   // UQ1.15, the coefficient's magnitude
    input  wire [31:0]        product_i,  // UQ2.30

    output reg  signed [37:0] value_o     // Q8.30
);
    wire        negative = word_i[15];
    wire [37:0] term     = {6'd0, product_i};

    assign weight_o = negative ? -word_i : word_i;

    always @(posedge clk_i) begin
        if (load_bias_i) value_o <= {{7{negative}}, word_i, 15'd0};
        else if (add_i) value_o <= negative ? value_o - term : value_o + term;
    end
endmodule

`default_nettype wire
