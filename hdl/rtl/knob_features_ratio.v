`default_nettype none

// A feature from two sums of squares: 1 + log2(sum / energy) / 2, by Mitchell's logarithm.
// With is_energy_i, sum_i is the segment's energy. From the next cycle on, feature_o is the feature
// of whatever is on sum_i.
module knob_features_ratio #(
    parameter integer BITS = 35  // 13 to 63
) (
    input  wire            clk_i,
    input  wire            is_energy_i,
    input  wire [BITS-1:0] sum_i,
    output wire [15:0]     feature_o    // Q4.12
);
    localparam signed [18:0] ONE = 19'sd4096, LOWEST = -19'sd16384;
    localparam integer       TOP = BITS - 1;

    // Shift the top bit to the left end, by 32, 16 and so on. The bits after it are the fraction.
    reg [BITS-1:0] shifted;
    reg [5:0]      zeros;
    integer        stage;
    always @* begin
        shifted = {sum_i[TOP:1], 1'b1};  // made odd, so 0 has the logarithm of 1
        for (stage = 5; stage >= 0; stage = stage - 1) begin
            zeros[stage] = (1 << stage) < BITS && (shifted >> (BITS - (1 << stage))) == 0;
            if (zeros[stage]) shifted = shifted << (1 << stage);
        end
    end

    wire [17:0] log = {TOP[5:0] - zeros, shifted[TOP-1-:12]};  // UQ6.12

    reg [17:0] energy_log_q;
    reg        flat_q;
    always @(posedge clk_i) if (is_energy_i) {energy_log_q, flat_q} <= {log, sum_i == 0};

    // There is no upper limit to apply: a sum of differences is at most 4 times the energy.
    wire signed [18:0] above = $signed({1'b0, log}) - $signed({1'b0, energy_log_q});
    wire signed [18:0] value = (above >>> 1) + ONE;
    assign feature_o = flat_q || value < LOWEST ? LOWEST[15:0] : value[15:0];
endmodule

`default_nettype wire
