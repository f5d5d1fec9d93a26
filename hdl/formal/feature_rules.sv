`default_nettype none

// What knob_features promises, for any inputs, once it has been reset. One of FEATURE_HANDSHAKES,
// FEATURE_COUNT, FEATURE_ENDING and FEATURE_OVERFLOW picks the rules to prove.
module feature_rules #(
    parameter integer SAMPLE_BITS = 14,
    parameter integer SEGMENT     = 128
) (
    input wire                   clk_i,
    input wire                   rst_i,
    input wire                   sample_valid_i,
    input wire [SAMPLE_BITS-1:0] sample_i,
    input wire                   features_ready_i
);
    localparam integer COUNT_BITS = $clog2(SEGMENT);

    wire        sample_ready, features_valid;
    wire [63:0] features;

    knob_features #(.SAMPLE_BITS(SAMPLE_BITS), .SEGMENT(SEGMENT)) knob (
        .clk_i           (clk_i),
        .rst_i           (rst_i),
        .sample_valid_i  (sample_valid_i),
        .sample_ready_o  (sample_ready),
        .sample_i        (sample_i),
        .features_valid_o(features_valid),
        .features_ready_i(features_ready_i),
        .features_o      (features)
    );

    // Yosys joins these to the circuit's own signals when it flattens the design.
    (* hierconn *) wire [COUNT_BITS:0] \knob.round_q ;
    (* hierconn *) wire [2:0]          \knob.slot_q ;

    localparam integer  OFFER = SEGMENT + 6;
    wire [COUNT_BITS:0] round = \knob.round_q ;
    wire [2:0]          slot  = \knob.slot_q ;

    wire taken = sample_valid_i && sample_ready;

    reg                was_reset_q = 1'b0;
    reg [COUNT_BITS:0] samples_q;  // since the last features moved
    always @(posedge clk_i) begin
        was_reset_q <= was_reset_q || rst_i;
        samples_q   <= (rst_i || (features_valid && features_ready_i) ? 0 : samples_q) + taken;
    end

    wire running = was_reset_q && !rst_i;

    // These rule out the states that cannot be reached, so that one step of induction is enough.
    always @* if (was_reset_q) begin
        assert (slot <= 4 && {round, slot} <= 8 * OFFER);
        assert (samples_q == (round < SEGMENT ? round + (slot != 0) : SEGMENT));
    end

`ifdef FEATURE_HANDSHAKES
    reg        stalled_q = 1'b0;
    reg [63:0] offered_q;
    always @(posedge clk_i) begin
        stalled_q <= running && features_valid && !features_ready_i;
        offered_q <= features;
    end

    always @* begin
        if (rst_i) assert (!sample_ready && !features_valid);
        if (running && stalled_q) assert (features_valid && features == offered_q);
    end
`endif

`ifdef FEATURE_COUNT
    always @* if (running) begin
        if (features_valid) assert (samples_q == SEGMENT);
        if (sample_ready) assert (samples_q < SEGMENT);
    end
`endif

`ifdef FEATURE_ENDING
    // The round and slot rise on every cycle in which it does not wait for the other side, whatever
    // features_ready_i does. They cannot rise for ever.
    reg                  worked_q = 1'b0;
    reg [COUNT_BITS+3:0] place_q;
    always @(posedge clk_i) begin
        worked_q <= running && !features_valid && (taken || !sample_ready);
        place_q  <= {round, slot};
    end

    always @* if (worked_q && running) assert ({round, slot} > place_q);
`endif

`ifdef FEATURE_OVERFLOW
    localparam integer CODE_BITS = SAMPLE_BITS > COUNT_BITS ? SAMPLE_BITS : COUNT_BITS;
    localparam integer SUM_BITS  = 2 * CODE_BITS + COUNT_BITS;

    (* hierconn *) wire [SAMPLE_BITS+COUNT_BITS-1:0] \knob.total_q ;
    (* hierconn *) wire [CODE_BITS:0]                \knob.root_q ;
    (* hierconn *) wire [5*SUM_BITS-1:0]             \knob.ring_q ;
    (* hierconn *) wire [SUM_BITS-1:0]               \knob.sum ;

    // Until the first correction, which is added in the round after this one.
    wire summing = was_reset_q && round <= SEGMENT;

    wire [63:0] most = SEGMENT / 2 + ({32'd0, samples_q} << SAMPLE_BITS) - samples_q;

    always @* begin
        if (was_reset_q && samples_q != 0) assert (\knob.total_q <= most);
        if (taken && was_reset_q && samples_q != 0)
            assert (\knob.total_q + {40'd0, sample_i} < 64'd1 << (SAMPLE_BITS + COUNT_BITS));
        if (summing && {round, slot} != 0) assert (!\knob.root_q [CODE_BITS]);
        if (summing && round == SEGMENT && slot != 0) assert (\knob.root_q == 0);
        if (summing && round != 0) assert (\knob.sum >= \knob.ring_q [SUM_BITS-1:0]);
    end

    // Each round adds less than 2^(2 CODE_BITS) to each sum.
    for (genvar place = 0; place < 5; place = place + 1) begin : sums
        wire        has_turned = place + slot >= 5;
        wire [63:0] rounds     = round - !has_turned;
        always @* if (summing && (round != 0 || has_turned))
            assert (\knob.ring_q [SUM_BITS*place+:SUM_BITS] <= rounds << (2 * CODE_BITS));
    end
`endif
endmodule

`default_nettype wire
