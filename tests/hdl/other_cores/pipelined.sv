// Takes features on every cycle, even in reset, and gives each result LATENCY cycles later.
module knob_top #(parameter integer FEATURES = 4, NODES = 3, ADDRESS_BITS = 6) (
`include "ports.svh"
);
`include "decide.svh"
    localparam integer LATENCY = 37, DEPTH = 128;

    reg [23:0] queue[0:DEPTH-1];
    integer    due[0:DEPTH-1];
    integer    now = 0, head, tail;

    assign write_ready_o    = 1'b1;
    assign features_ready_o = 1'b1;
    assign result_valid_o   = head != tail && now >= due[head % DEPTH];
    wire [23:0] oldest = queue[head % DEPTH];
    assign {result_error_o, result_category_o, result_measurements_o, result_bits_o} = oldest[19:0];

    always @(posedge clk_i) begin
        now <= now + 1;
        if (write_valid_i) ram[write_address_i] <= write_data_i;
        if (features_valid_i && features_ready_o) begin
            queue[tail % DEPTH] <= decide(features_i);
            due[tail % DEPTH]   <= now + LATENCY;
            tail <= tail + 1;
        end
        if (result_valid_o && result_ready_i) head <= head + 1;
        if (rst_i) {head, tail} <= 0;
    end
endmodule
