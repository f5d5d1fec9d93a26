// Sleeps after a reset, and takes thousands of cycles a node. Each ready is a register that waits
// for valid. The features are not stored: they are read where they are offered, and taken last.
module knob_top #(parameter integer FEATURES = 4, NODES = 3, ADDRESS_BITS = 6) (
`include "ports.svh"
);
`include "decide.svh"
    localparam integer WAKE_CYCLES = 1500, NODE_CYCLES = 1200;
    localparam [2:0] WAKE = 0, IDLE = 1, WRITE = 2, WORK = 3, OFFER = 4, TAKE = 5;

    reg [2:0]  state;
    reg [23:0] answer;
    integer    cycles;

    assign write_ready_o    = state == WRITE;
    assign features_ready_o = state == TAKE;
    assign result_valid_o   = state == OFFER;
    assign {result_error_o, result_category_o, result_measurements_o, result_bits_o} = answer[19:0];

    always @(posedge clk_i) begin
        cycles <= cycles + 1;
        case (state)
            WAKE: if (cycles == WAKE_CYCLES) state <= IDLE;
            IDLE:
                if (write_valid_i) state <= WRITE;
                else if (features_valid_i) {state, answer, cycles} <= {WORK, decide(features_i), 32'd0};
            WRITE: {state, ram[write_address_i]} <= {IDLE, write_data_i};
            WORK: if (cycles == NODE_CYCLES * answer[23:20]) state <= OFFER;
            OFFER: if (result_ready_i) state <= TAKE;
            default: state <= IDLE;
        endcase
        if (rst_i) {state, cycles} <= {WAKE, 32'd0};
    end
endmodule
