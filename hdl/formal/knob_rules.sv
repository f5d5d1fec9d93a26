`default_nettype none

// What the core promises, for any inputs and any words in its tables, once it has been reset.
// One of HANDSHAKES and ENDING picks the rules to prove.
module knob_rules #(
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
) (
    input wire                    clk_i,
    input wire                    rst_i,
    input wire                    write_valid_i,
    input wire [ADDRESS_BITS-1:0] write_address_i,
    input wire [15:0]             write_data_i,
    input wire                    features_valid_i,
    input wire [16*FEATURES-1:0]  features_i,
    input wire                    result_ready_i
);
    wire        write_ready, features_ready, result_valid;
    wire [19:0] result;

    knob_top #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) knob (
        .clk_i                (clk_i),
        .rst_i                (rst_i),
        .write_valid_i        (write_valid_i),
        .write_ready_o        (write_ready),
        .write_address_i      (write_address_i),
        .write_data_i         (write_data_i),
        .features_valid_i     (features_valid_i),
        .features_ready_o     (features_ready),
        .features_i           (features_i),
        .result_valid_o       (result_valid),
        .result_ready_i       (result_ready_i),
        .result_category_o    (result[3:0]),
        .result_measurements_o(result[13:4]),
        .result_bits_o        (result[18:14]),
        .result_error_o       (result[19]),
        .node_valid_o         (),
        .node_index_o         (),
        .node_value_o         ()
    );

    // Yosys joins these to the core's own signals when it flattens the design.
    (* hierconn *) wire       \knob.read ;
    (* hierconn *) wire [4:0] \knob.core.controller.state_q ;
    (* hierconn *) wire [3:0] \knob.core.controller.index_q ;
    (* hierconn *) wire [3:0] \knob.core.controller.component_q ;
    (* hierconn *) wire [5:0] \knob.core.controller.more_vectors_q ;
    (* hierconn *) wire [4:0] \knob.core.cordic_stage.step_q ;

    localparam [4:0] IDLE = 0, GAMMA = 4, SQUARE = 8, EXP = 12, BRANCH = 15, ERROR = 18;
    wire [4:0] state = \knob.core.controller.state_q ;

    reg was_reset_q = 1'b0;
    reg in_hand_q;  // features have been taken, and their result has not
    always @(posedge clk_i) begin
        was_reset_q <= was_reset_q || rst_i;
        if (rst_i || (result_valid && result_ready_i)) in_hand_q <= 1'b0;
        else if (features_valid_i && features_ready) in_hand_q <= 1'b1;
    end

    wire running = was_reset_q && !rst_i;

    // These rule out the states that cannot be reached, so that one step of induction is enough.
    always @* if (was_reset_q) begin
        assert (state <= ERROR);
        assert (in_hand_q == (state != IDLE));
        assert (\knob.core.cordic_stage.step_q <= 21);
        if (state == SQUARE) assert (\knob.core.controller.component_q < FEATURES);
    end

`ifdef HANDSHAKES
    reg        stalled_q = 1'b0;
    reg [19:0] offered_q;
    always @(posedge clk_i) begin
        stalled_q <= running && result_valid && !result_ready_i;
        offered_q <= result;
    end

    always @* begin
        if (rst_i) assert (!write_ready && !features_ready && !result_valid);
        if (running) begin
            assert (features_ready == !in_hand_q);
            assert (write_ready == !in_hand_q);
            assert (!(write_ready && \knob.read ));
            if (result_valid) assert (in_hand_q);
            if (stalled_q) assert (result_valid && result == offered_q);
        end
    end
`endif

`ifdef ENDING
    // A number that falls on every cycle until the result is offered, whatever result_ready_i
    // does. It cannot fall for ever. The outer loops are in its upper bits.
    wire [1:0]  section = state < GAMMA ? 2'd2 : state < BRANCH ? 2'd1 : 2'd0;
    wire [21:0] work_left = {
        ~\knob.core.controller.index_q ,
        section,
        section == 2'd1 ? \knob.core.controller.more_vectors_q : 6'd0,
        ~state,
        state == SQUARE ? {1'b0, ~\knob.core.controller.component_q } :
        state == EXP    ? ~\knob.core.cordic_stage.step_q : 5'd0
    };

    wire       working = running && in_hand_q && !result_valid;
    reg        worked_q = 1'b0;
    reg [21:0] work_left_q;
    always @(posedge clk_i) begin
        worked_q    <= working;
        work_left_q <= work_left;
    end

    always @* if (worked_q && running) assert (result_valid || (working && work_left < work_left_q));
`endif
endmodule

`default_nettype wire
