`default_nettype none

// The square of an unsigned number, with no clock. It has half the adders of a multiplier, because
// the partial products of bits i and j and of bits j and i are equal, and are added once, doubled.
module knob_features_square #(
    parameter integer BITS = 15
) (
    input  wire [BITS-1:0]   root_i,
    output reg  [2*BITS-1:0] square_o
);
    localparam [2*BITS-1:0] ONE = 1;

    wire [2*BITS-1:0] root = {{BITS{1'b0}}, root_i};

    reg [2*BITS-1:0] row;  // a bit's products with itself and with the bits above it
    integer          place;
    always @* begin
        square_o = 0;
        for (place = 0; place < BITS; place = place + 1) begin
            row      = root_i[place] ? ((root >> (place + 1)) << 2) | ONE : 0;
            square_o = square_o + (row << (2 * place));
        end
    end
endmodule

`default_nettype wire
