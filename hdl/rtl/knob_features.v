`default_nettype none

// The knob's features: SEGMENT samples of one EEG channel in, one beat of four features out.
// Bit-exact with segment_features(); eegtwin's docs/reference/knob-arithmetic.md specifies it.
//
// The handshakes are those of knob_top. Reset drops the segment in hand, and the next sample starts
// a new one. With no stall, a sample moves every 5 cycles, and the features are offered
// 5 (SEGMENT + 6) cycles after the first sample. No sample moves while they are on offer.
//
// At a few segments a second, leakage costs more than switching. So the circuit is small, not fast:
// it does not store the segment, and its five sums of squares take turns at one squarer.
//
// The mean m is not known until the end, so the squares are taken about the first sample, x0, and
// corrected afterwards. With N = SEGMENT, a = m - x0 and r = sum(x) - N m:
//   sum((x - m)^2) = sum((x - x0)^2) + a^2 - N a^2 + r^2 - (a + r)^2
module knob_features #(
    parameter integer SAMPLE_BITS = 14,  // 2 to 24
    parameter integer SEGMENT     = 128  // 128 or 512
) (
    input  wire                   clk_i,
    input  wire                   rst_i,             // synchronous, active high

    input  wire                   sample_valid_i,
    output wire                   sample_ready_o,
    input  wire [SAMPLE_BITS-1:0] sample_i,          // unsigned

    output wire                   features_valid_o,
    input  wire                   features_ready_i,
    output wire [63:0]            features_o         // Q4.12 for the lags 1, 2, 4, 8; 1 lowest
);
    localparam integer COUNT_BITS = $clog2(SEGMENT);
    localparam integer ROOT_BITS  = (SAMPLE_BITS > COUNT_BITS ? SAMPLE_BITS : COUNT_BITS) + 1;
    localparam integer SUM_BITS   = 2 * (ROOT_BITS - 1) + COUNT_BITS;

    // A round has five slots, one for each sum.
    localparam [2:0] LAG_8 = 3'd0, LAG_4 = 3'd1, LAG_2 = 3'd2, LAG_1 = 3'd3, ENERGY = 3'd4;

    // There is a round for each sample. The closing rounds count from 0 again: one for each of the
    // four corrections above, one in which the last of them is added, and one for the logarithms.
    localparam [2:0] TAKE_N_A = 3'd1, ADD_R = 3'd2, TAKE_A_R = 3'd3, LOGS = 3'd5, OFFER = 3'd6;

    reg [COUNT_BITS:0] round_q;
    reg [2:0]          slot_q;

    wire       sampling = !round_q[COUNT_BITS];
    wire       starting = round_q == 0;
    wire [2:0] closing  = round_q[2:0];  // which round it is, once the samples are in
    wire       offering = !sampling && closing == OFFER;
    wire       wanting  = sampling && slot_q == LAG_8;
    wire       take     = wanting && sample_valid_i;
    wire       step     = wanting ? sample_valid_i : !offering;

    assign sample_ready_o   = !rst_i && wanting;
    assign features_valid_o = !rst_i && offering;

    always @(posedge clk_i) begin
        if (rst_i || (offering && features_ready_i)) {round_q, slot_q} <= 0;
        else if (step && slot_q == ENERGY) {round_q, slot_q} <= {round_q + 1'b1, LAG_8};
        else if (step) slot_q <= slot_q + 3'd1;
    end

    // The samples. Their total starts at N / 2, which rounds the mean half up.
    localparam integer          TOTAL_BITS = SAMPLE_BITS + COUNT_BITS;
    localparam [TOTAL_BITS-1:0] HALF       = 1 << (COUNT_BITS - 1);

    reg [8*SAMPLE_BITS-1:0] history_q;  // the newest lowest
    reg [SAMPLE_BITS-1:0]   first_q;
    reg [TOTAL_BITS-1:0]    total_q;

    always @(posedge clk_i) begin
        if (take) history_q <= {history_q[7*SAMPLE_BITS-1:0], sample_i};
        if (take) total_q <= (starting ? HALF : total_q) + {{COUNT_BITS{1'b0}}, sample_i};
        if (take && starting) first_q <= sample_i;
    end

    // Each slot forms a difference, in two's complement, and registers its magnitude.
    localparam [ROOT_BITS-SAMPLE_BITS:0] PAD = 0;

    wire [ROOT_BITS:0] mean = {PAD, total_q[TOTAL_BITS-1:COUNT_BITS]};
    wire [ROOT_BITS:0] rest = {  // r
        {ROOT_BITS - COUNT_BITS + 2{!total_q[COUNT_BITS-1]}}, total_q[COUNT_BITS-2:0]
    };

    reg [ROOT_BITS:0]     later;
    reg [SAMPLE_BITS-1:0] earlier;
    reg                   counts;  // or else the slot adds nothing
    always @* begin
        later = {PAD, history_q[SAMPLE_BITS-1:0]};
        case (slot_q)
            LAG_8: begin  // the sample is not in history_q yet
                later = {PAD, sample_i};
                {earlier, counts} = {history_q[7*SAMPLE_BITS+:SAMPLE_BITS], round_q >= 8};
            end
            LAG_4:   {earlier, counts} = {history_q[4*SAMPLE_BITS+:SAMPLE_BITS], round_q >= 4};
            LAG_2:   {earlier, counts} = {history_q[2*SAMPLE_BITS+:SAMPLE_BITS], round_q >= 2};
            LAG_1:   {earlier, counts} = {history_q[1*SAMPLE_BITS+:SAMPLE_BITS], round_q >= 1};
            default: {earlier, counts} = {first_q, 1'b1};
        endcase
        if (!sampling) begin
            later   = closing == TAKE_A_R ? mean + rest : closing == ADD_R ? rest : mean;
            earlier = closing == ADD_R ? 0 : first_q;
            counts  = slot_q == ENERGY && closing <= TAKE_A_R;
        end
    end

    wire [ROOT_BITS:0]   difference = later - {PAD, earlier};
    wire [ROOT_BITS-1:0] low        = difference[ROOT_BITS-1:0];

    reg [ROOT_BITS-1:0] root_q;
    always @(posedge clk_i) if (step) root_q <= !counts ? 0 : difference[ROOT_BITS] ? -low : low;

    // The sums go round a ring, one slot behind the differences. The lowest gets the square of
    // root_q, and becomes the highest. So a round's correction is made in the next round.
    reg  [5*SUM_BITS-1:0]  ring_q;
    wire [SUM_BITS-1:0]    head = ring_q[SUM_BITS-1:0];
    wire [2*ROOT_BITS-1:0] square;
    wire [15:0]            feature;

    knob_features_square #(.BITS(ROOT_BITS)) squarer (.root_i(root_q), .square_o(square));

    wire times_n  = !sampling && closing == TAKE_N_A + 3'd1;
    wire subtract = times_n || (!sampling && closing == TAKE_A_R + 3'd1);
    wire logs     = !sampling && closing == LOGS;

    wire [SUM_BITS-1:0] widened = {{COUNT_BITS - 2{1'b0}}, square};
    wire [SUM_BITS-1:0] term    = times_n ? widened << COUNT_BITS : widened;
    wire [SUM_BITS-1:0] carry   = {{SUM_BITS - 1{1'b0}}, subtract};
    wire [SUM_BITS-1:0] sum     = head + (term ^ {SUM_BITS{subtract}}) + carry;

    // In the last round each feature takes the place of its sum.
    wire [SUM_BITS-1:0] tail = starting ? 0 : {sum[SUM_BITS-1:16], logs ? feature : sum[15:0]};
    always @(posedge clk_i) if (step) ring_q <= {tail, ring_q[5*SUM_BITS-1:SUM_BITS]};

    knob_features_ratio #(.BITS(SUM_BITS)) ratio (
        .clk_i      (clk_i),
        .is_energy_i(logs && slot_q == LAG_8),
        .sum_i      (logs ? head : {SUM_BITS{1'b0}}),  // held still until it is needed
        .feature_o  (feature)
    );

    assign features_o = {
        ring_q[1*SUM_BITS+:16], ring_q[2*SUM_BITS+:16],
        ring_q[3*SUM_BITS+:16], ring_q[4*SUM_BITS+:16]
    };
endmodule

`default_nettype wire
