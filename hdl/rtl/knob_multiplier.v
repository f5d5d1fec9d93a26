`default_nettype none

// The knob's one multiplier, 16 by 16 bits and unsigned. At most one stage asks for it in a cycle.
// product_o is valid on the next cycle, and holds until the next request. The operands are
// registered so that the array, the largest block, switches only when it is asked to.
module knob_multiplier (
    input  wire        clk_i,

    input  wire        square_i,
    input  wire [15:0] difference_i,

    input  wire        scale_i,
    input  wire [15:0] narrowed_i,
    input  wire [15:0] gamma_i,

    input  wire        weigh_i,
    input  wire [15:0] weight_i,
    input  wire [15:0] closeness_i,

    output wire [31:0] product_o
);
    reg [15:0] left_q, right_q;

    always @(posedge clk_i) begin
        if (square_i) {left_q, right_q} <= {difference_i, difference_i};
        else if (scale_i) {left_q, right_q} <= {narrowed_i, gamma_i};
        else if (weigh_i) {left_q, right_q} <= {weight_i, closeness_i};
    end

    assign product_o = left_q * right_q;
endmodule

`default_nettype wire
