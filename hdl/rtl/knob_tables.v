`default_nettype none

// The configuration table, the nodes and the support vectors, in one single-port RAM.
// On a chip, a macro takes this module's place.
// word_o is valid on the cycle after a read, and holds until the next read.
module knob_tables #(
    parameter integer ADDRESS_BITS = 11
) (
    input  wire                    clk_i,
    input  wire                    write_i,    // never with read_i
    input  wire                    read_i,
    input  wire [ADDRESS_BITS-1:0] address_i,
    input  wire [15:0]             word_i,
    output reg  [15:0]             word_o
);
    reg [15:0] words_q[0:(1<<ADDRESS_BITS)-1];

    always @(posedge clk_i) begin
        if (write_i) words_q[address_i] <= word_i;
        else if (read_i) word_o <= words_q[address_i];
    end
endmodule

`default_nettype wire
