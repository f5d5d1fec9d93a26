`timescale 1ns / 1ps
`default_nettype none

// knob_top with a clock, for top.py. It samples the outputs on each rising edge, and wakes Python
// on the falling edge only if a handshake was not low or the alarm is due: Python sleeps through
// the arithmetic, and misses nothing.
// verilator coverage_off
module knob_bench #(
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
);
    reg                    rst            /* verilator public_flat_rw */ = 1'b1;
    reg                    write_valid    /* verilator public_flat_rw */ = 1'b0;
    reg [ADDRESS_BITS-1:0] write_address  /* verilator public_flat_rw */ = 0;
    reg [15:0]             write_data     /* verilator public_flat_rw */ = 0;
    reg                    features_valid /* verilator public_flat_rw */ = 1'b0;
    reg [16*FEATURES-1:0]  features       /* verilator public_flat_rw */ = 0;
    reg                    result_ready   /* verilator public_flat_rw */ = 1'b0;
    reg [63:0]             alarm          /* verilator public_flat_rw */ = 0;
    reg                    record         /* verilator public_flat_rw */ = 1'b0;

    reg                    wake_q         /* verilator public_flat_rd */ = 1'b0;
    reg [63:0]             cycle_q        /* verilator public_flat_rd */ = 0;
    reg [3:0]              handshakes_q   /* verilator public_flat_rd */;
    reg [19:0]             result_q       /* verilator public_flat_rd */;
    reg [41:0]             node_q         /* verilator public_flat_rd */;

    wire [3:0]  handshakes;
    wire [19:0] result;
    wire [41:0] node;

    reg clk = 1'b0;
    always begin
        #5 clk = 1'b1;
        #5 clk = 1'b0;
        if (handshakes_q !== 4'd0 || cycle_q >= alarm) wake_q = !wake_q;
    end

    always @(posedge clk) begin
        cycle_q      <= cycle_q + 64'd1;
        handshakes_q <= handshakes;
        result_q     <= result;
        node_q       <= node;
    end

    always @(posedge record) begin
        $dumpfile("waveform.vcd");
        $dumpvars(0, knob);
    end

    knob_top #(.FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)) knob (
        .clk_i                (clk),
        .rst_i                (rst),
        .write_valid_i        (write_valid),
        .write_ready_o        (handshakes[0]),
        .write_address_i      (write_address),
        .write_data_i         (write_data),
        .features_valid_i     (features_valid),
        .features_ready_o     (handshakes[1]),
        .features_i           (features),
        .result_valid_o       (handshakes[2]),
        .result_ready_i       (result_ready),
        .result_category_o    (result[18:15]),
        .result_measurements_o(result[14:5]),
        .result_bits_o        (result[4:0]),
        .result_error_o       (result[19]),
        .node_valid_o         (handshakes[3]),
        .node_index_o         (node[41:38]),
        .node_value_o         (node[37:0])
    );
endmodule
// verilator coverage_on

`default_nettype wire
