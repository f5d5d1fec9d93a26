`timescale 1ns / 1ps
`default_nettype none
`define KNOB_NO_TRACE

// knob_system and knob_features with a clock, for features.py. `unit` says which of them runs: 0 is
// the system, 1 the features, and from 2 the features at OTHER_SIZES of feature_script.py.
//
// Python gives 32 samples at a time, each in 32 bits: the cycles to wait before it in the top 8,
// and the code below them. The outputs are sampled on each rising edge. Python is woken on the
// falling edge, and only if it has something to do.
// verilator coverage_off
module features_bench #(
    parameter integer SAMPLE_BITS  = 14,
    parameter integer SEGMENT      = 128,
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11,
    parameter integer HAS_SYSTEM   = 1,
    parameter integer UNITS        = 5
);
    reg [2:0]              unit          /* verilator public_flat_rw */ = 3'd1;
    reg                    rst           /* verilator public_flat_rw */ = 1'b1;
    reg                    write_valid   /* verilator public_flat_rw */ = 1'b0;
    reg [ADDRESS_BITS-1:0] write_address /* verilator public_flat_rw */ = 0;
    reg [15:0]             write_data    /* verilator public_flat_rw */ = 0;
    reg [1023:0]           chunk         /* verilator public_flat_rw */ = 0;
    reg [31:0]             chunk_start   /* verilator public_flat_rw */ = 0;  // as sent_q counts
    reg [31:0]             chunk_end     /* verilator public_flat_rw */ = 0;
    reg                    output_ready  /* verilator public_flat_rw */ = 1'b0;
    reg [63:0]             alarm         /* verilator public_flat_rw */ = 0;
    reg                    record        /* verilator public_flat_rw */ = 1'b0;

    reg                    wake_q        /* verilator public_flat_rd */ = 1'b0;
    reg [63:0]             cycle_q       /* verilator public_flat_rd */ = 0;
    reg [31:0]             sent_q        /* verilator public_flat_rd */ = 0;
    reg [2:0]              handshakes_q  /* verilator public_flat_rd */;
    reg [63:0]             output_q      /* verilator public_flat_rd */;

    reg [7:0] waited_q  = 8'd0;
    reg       emptied_q = 1'b0;

    wire [4:0]  place        = sent_q[4:0] - chunk_start[4:0];
    wire [31:0] beat         = chunk[32*place+:32];
    wire        sample_valid = sent_q < chunk_end && waited_q >= beat[31:24];
    wire [23:0] sample       = sample_valid ? beat[23:0] : ~beat[23:0];

    wire [UNITS-1:0]    sample_ready, output_valid;
    wire [64*UNITS-1:0] outputs;
    wire                write_ready;
    wire                moves = sample_valid && sample_ready[unit] === 1'b1;

    reg clk = 1'b0;
    always begin
        #5 clk = 1'b1;
        #5 clk = 1'b0;
        if (handshakes_q[2] || ^handshakes_q === 1'bx || emptied_q || cycle_q >= alarm)
            wake_q = !wake_q;
    end

    always @(posedge clk) begin
        cycle_q      <= cycle_q + 64'd1;
        sent_q       <= sent_q + {31'd0, moves};
        emptied_q    <= moves && sent_q + 32'd1 == chunk_end;
        waited_q     <= moves ? 8'd0 : waited_q + {7'd0, waited_q != 8'd255};
        handshakes_q <= {output_valid[unit], sample_ready[unit], unit == 3'd0 && write_ready};
        output_q     <= outputs[64*unit+:64];
    end

    always @(posedge record) begin
        $dumpfile("waveform.vcd");
        $dumpvars(0, features_bench);
    end

    // A unit that is not chosen gets no clock and no samples, and so takes no time to simulate.
    genvar number;
    generate
        if (HAS_SYSTEM != 0) begin : whole
            assign outputs[63:20] = 44'd0;
            knob_system #(
                .SAMPLE_BITS(SAMPLE_BITS), .SEGMENT(SEGMENT),
                .FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)
            ) system (
                .clk_i                (clk && unit == 3'd0),
                .rst_i                (rst),
                .write_valid_i        (write_valid),
                .write_ready_o        (write_ready),
                .write_address_i      (write_address),
                .write_data_i         (write_data),
                .sample_valid_i       (sample_valid && unit == 3'd0),
                .sample_ready_o       (sample_ready[0]),
                .sample_i             (sample[SAMPLE_BITS-1:0] & {SAMPLE_BITS{unit == 3'd0}}),
                .result_valid_o       (output_valid[0]),
                .result_ready_i       (output_ready),
                .result_category_o    (outputs[18:15]),
                .result_measurements_o(outputs[14:5]),
                .result_bits_o        (outputs[4:0]),
                .result_error_o       (outputs[19])
            );
        end

        for (number = 1; number < UNITS; number = number + 1) begin : alone
            localparam integer BITS   = number == 1 ? SAMPLE_BITS : number == 2 ? 2
                                      : number == 3 ? 8 : 24;
            localparam integer LENGTH = number == 1 ? SEGMENT : number == 2 ? 128 : 512;

            wire chosen = unit == number;
            knob_features #(.SAMPLE_BITS(BITS), .SEGMENT(LENGTH)) features (
                .clk_i           (clk && chosen),
                .rst_i           (rst),
                .sample_valid_i  (sample_valid && chosen),
                .sample_ready_o  (sample_ready[number]),
                .sample_i        (sample[BITS-1:0] & {BITS{chosen}}),
                .features_valid_o(output_valid[number]),
                .features_ready_i(output_ready),
                .features_o      (outputs[64*number+:64])
            );
        end
    endgenerate
endmodule
// verilator coverage_on

`default_nettype wire
