`timescale 1ns / 1ps
`default_nettype none

// knob_top with a clock, for stream.py. It leaves the trace ports out, so they need not exist.
// It notes what happens on each rising edge, and wakes Python on the falling edge only if something
// did or the alarm is due. So a slow core, or a ready that is always high, costs Python no time.
// verilator coverage_off
module stream_bench #(
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
);
    // verilator public_flat_rw_on
    reg                    rst = 1'b1, record = 1'b0, wake_q = 1'b0;
    reg                    write_valid = 1'b0, features_valid = 1'b0, result_ready = 1'b0;
    reg [ADDRESS_BITS-1:0] write_address = 0;
    reg [15:0]             write_data = 0;
    reg [16*FEATURES-1:0]  features = 0;
    reg [63:0]             alarm = 0, cycle_q = 0;
    reg [4:0]              events_q = 0;  // stream.py names the bits
    reg [19:0]             result_q;
    // verilator public_off

    wire        write_ready, features_ready, result_valid;
    wire [19:0] result;
    reg         refused_q = 1'b0;

    reg clk = 1'b0;
    always begin
        #5 clk = 1'b1;
        #5 clk = 1'b0;
        if (events_q !== 5'd0 || cycle_q >= alarm) wake_q = !wake_q;
    end

    always @(posedge clk) begin
        cycle_q   <= cycle_q + 64'd1;
        result_q  <= result;
        refused_q <= !rst && result_valid && !result_ready;
        events_q  <= rst ? 5'd0 : {
            refused_q && (!result_valid || result !== result_q),
            result_valid && result_ready,
            result_valid && !refused_q,
            features_valid && features_ready,
            write_valid && write_ready
        };
    end

    always @(posedge record) begin
        $dumpfile("waveform.vcd");
        $dumpvars(0, knob);
    end

    knob_top #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) knob (
        .clk_i(clk), .rst_i(rst),
        .write_valid_i(write_valid), .write_ready_o(write_ready),
        .write_address_i(write_address), .write_data_i(write_data),
        .features_valid_i(features_valid), .features_ready_o(features_ready), .features_i(features),
        .result_valid_o(result_valid), .result_ready_i(result_ready), .result_error_o(result[19]),
        .result_category_o(result[18:15]), .result_measurements_o(result[14:5]),
        .result_bits_o(result[4:0])
    );
endmodule
// verilator coverage_on

`default_nettype wire
