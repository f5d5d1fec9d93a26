`default_nettype none

// The squared distance from a segment's features to a support vector, one component a cycle.
// Bit-exact with squared_distance(); the sum is wide enough never to overflow.
// With square_i, difference_o goes to the multiplier. Its square comes back on product_i in the
// next cycle, and is in distance_o the cycle after.
module knob_distance #(
    parameter integer FEATURES = 4
) (
    input  wire                   clk_i,

    input  wire                   load_i,
    input  wire [16*FEATURES-1:0] features_i,    // Q4.12 each, the first lowest

    input  wire                   clear_i,
    input  wire                   square_i,
    input  wire [3:0]             component_i,   // below FEATURES
    input  wire [15:0]            support_i,     // Q4.12

    output wire [15:0]            difference_o,  // UQ4.12, the magnitude
    input  wire [31:0]            product_i,

    output reg  [35:0]            distance_o     // UQ12.24
);
    reg [16*FEATURES-1:0] features_q;
    reg                   pending_q;

    wire [15:0] feature = features_q[16*component_i+:16];

    // A difference needs 17 bits, but its magnitude fits in 16.
    wire below = $signed(feature) < $signed(support_i);
    assign difference_o = below ? support_i - feature : feature - support_i;

    always @(posedge clk_i) begin
        if (load_i) features_q <= features_i;
        pending_q <= square_i;
        if (clear_i) distance_o <= 36'd0;
        else if (pending_q) distance_o <= distance_o + {4'd0, product_i};
    end
endmodule

`default_nettype wire
