`default_nettype none

// knob_system as an AMBA 3 APB peripheral: firmware writes samples, and reads M and b.
// Every access is one aligned word. PRESETn is synchronous: hold it low over a rising edge of PCLK.
//
// A write to TABLE or SAMPLE goes into a buffer of one word, which the knob empties. While that is
// full, the next such write gets wait states. A knob whose result is not read soon stops taking
// words, so after MAX_WAIT_STATES the write fails: the bus never hangs. No other access waits.
//
// PSLVERR also answers an address that is no register, an access in the wrong direction, a sample
// or a table address that is too wide, and a read of RESULT when there is none. An access that
// fails has no effect.
module knob_apb #(
    parameter integer SAMPLE_BITS     = 14,
    parameter integer SEGMENT         = 128,
    parameter integer FEATURES        = 4,
    parameter integer NODES           = 5,
    parameter integer ADDRESS_BITS    = 11,
    parameter integer MAX_WAIT_STATES = 63   // at least 1; between segments a write needs up to 35
) (
    input  wire        PCLK,
    input  wire        PRESETn,
    input  wire        PSEL,
    input  wire        PENABLE,
    input  wire        PWRITE,
    input  wire [11:0] PADDR,
    input  wire [31:0] PWDATA,
    output wire [31:0] PRDATA,
    output wire        PREADY,
    output wire        PSLVERR,

    output wire        irq_o     // high while there is a result to read
);
    // The register map. knob_regs.h is made from these lines, and the kit's test uses that header.
    localparam [11:0] SIZES_OFFSET = 12'h000;  // Read: the parameters that it was built with
    localparam integer SIZES_FEATURES_MSB = 4, SIZES_FEATURES_LSB = 0;
    localparam integer SIZES_NODES_MSB = 11, SIZES_NODES_LSB = 8;
    localparam integer SIZES_ADDRESS_BITS_MSB = 15, SIZES_ADDRESS_BITS_LSB = 12;
    localparam integer SIZES_SAMPLE_BITS_MSB = 20, SIZES_SAMPLE_BITS_LSB = 16;
    localparam integer SIZES_SEGMENT_MSB = 31, SIZES_SEGMENT_LSB = 22;

    localparam [11:0] STATUS_OFFSET = 12'h004;  // Read
    localparam integer STATUS_CAN_WRITE_BIT = 0;  // a write to TABLE or SAMPLE would not wait
    localparam integer STATUS_HAS_RESULT_BIT = 1;  // the same as irq_o

    localparam [11:0] CONTROL_OFFSET = 12'h008;  // Write
    localparam integer CONTROL_RESTART_BIT = 0;  // 1 drops all samples and results, not the tables

    localparam [11:0] TABLE_OFFSET = 12'h00c;  // Write: one word of the tables
    localparam integer TABLE_WORD_MSB = 15, TABLE_WORD_LSB = 0;
    localparam integer TABLE_ADDRESS_MSB = 31, TABLE_ADDRESS_LSB = 16;

    localparam [11:0] SAMPLE_OFFSET = 12'h010;  // Write: the next sample, as an unsigned code

    localparam [11:0] RESULT_OFFSET = 12'h014;  // Read: the oldest result, which the read removes
    localparam integer RESULT_BITS_MSB = 4, RESULT_BITS_LSB = 0;  // b, the bits of a measurement
    localparam integer RESULT_MEASUREMENTS_MSB = 17, RESULT_MEASUREMENTS_LSB = 8;  // M
    localparam integer RESULT_CATEGORY_MSB = 23, RESULT_CATEGORY_LSB = 20;
    localparam integer RESULT_ERROR_BIT = 31;  // the tables are broken; the other fields are 0

    localparam integer DATA_BITS = SAMPLE_BITS > 16 ? SAMPLE_BITS : 16;
    localparam integer WAIT_BITS = $clog2(MAX_WAIT_STATES + 1);

    reg                    has_word_q, has_sample_q, restart_q;
    reg [ADDRESS_BITS-1:0] address_q;
    reg [DATA_BITS-1:0]    data_q;
    reg [WAIT_BITS-1:0]    waited_q;

    wire       write_ready, sample_ready, result_valid, error;
    wire [3:0] category;
    wire [9:0] measurements;
    wire [4:0] bits;

    wire [15:0] address = PWDATA[TABLE_ADDRESS_MSB:TABLE_ADDRESS_LSB];

    // The accesses that are allowed.
    wire is_word    = PWRITE && PADDR == TABLE_OFFSET && (address >> ADDRESS_BITS) == 16'd0;
    wire is_sample  = PWRITE && PADDR == SAMPLE_OFFSET && (PWDATA >> SAMPLE_BITS) == 32'd0;
    wire is_control = PWRITE && PADDR == CONTROL_OFFSET;
    wire is_result  = !PWRITE && PADDR == RESULT_OFFSET && result_valid;
    wire is_sizes   = !PWRITE && PADDR == SIZES_OFFSET;
    wire is_status  = !PWRITE && PADDR == STATUS_OFFSET;

    wire rst      = !PRESETn || restart_q;
    wire full     = has_word_q || has_sample_q;
    wire access   = PSEL && PENABLE;
    wire buffers  = access && (is_word || is_sample);
    wire stores   = buffers && !full;
    wire succeeds = stores || is_control || is_result || is_sizes || is_status;

    assign PREADY  = !(buffers && full && waited_q != MAX_WAIT_STATES[WAIT_BITS-1:0]);
    assign PSLVERR = access && PREADY && !succeeds;
    assign irq_o   = result_valid;

    reg [31:0] read_data;
    always @* begin
        read_data = 32'd0;
        if (is_sizes) begin
            read_data[SIZES_FEATURES_MSB:SIZES_FEATURES_LSB]         = FEATURES[4:0];
            read_data[SIZES_NODES_MSB:SIZES_NODES_LSB]               = NODES[3:0];
            read_data[SIZES_ADDRESS_BITS_MSB:SIZES_ADDRESS_BITS_LSB] = ADDRESS_BITS[3:0];
            read_data[SIZES_SAMPLE_BITS_MSB:SIZES_SAMPLE_BITS_LSB]   = SAMPLE_BITS[4:0];
            read_data[SIZES_SEGMENT_MSB:SIZES_SEGMENT_LSB]           = SEGMENT[9:0];
        end
        if (is_status) begin
            read_data[STATUS_CAN_WRITE_BIT]  = !full;
            read_data[STATUS_HAS_RESULT_BIT] = result_valid;
        end
        if (is_result) begin
            read_data[RESULT_BITS_MSB:RESULT_BITS_LSB]                 = bits;
            read_data[RESULT_MEASUREMENTS_MSB:RESULT_MEASUREMENTS_LSB] = measurements;
            read_data[RESULT_CATEGORY_MSB:RESULT_CATEGORY_LSB]         = category;
            read_data[RESULT_ERROR_BIT]                                = error;
        end
    end
    assign PRDATA = PSEL ? read_data : 32'd0;

    always @(posedge PCLK) begin
        restart_q <= PRESETn && access && is_control && PWDATA[CONTROL_RESTART_BIT];
        waited_q  <= PREADY || !PRESETn ? {WAIT_BITS{1'b0}} : waited_q + 1'b1;

        if (!PRESETn || (write_ready && !rst)) has_word_q <= 1'b0;
        if (rst || sample_ready) has_sample_q <= 1'b0;
        if (stores && PRESETn) begin
            {has_word_q, has_sample_q} <= {is_word, is_sample};
            address_q <= address[ADDRESS_BITS-1:0];
            data_q    <= PWDATA[DATA_BITS-1:0];
        end
    end

    /* verilator lint_off PINMISSING */  // the trace ports, which a knob_system need not have
    knob_system #(
        .SAMPLE_BITS(SAMPLE_BITS), .SEGMENT(SEGMENT),
        .FEATURES(FEATURES), .NODES(NODES), .ADDRESS_BITS(ADDRESS_BITS)
    ) system (
        .clk_i                (PCLK),
        .rst_i                (rst),
        .write_valid_i        (has_word_q && !rst),
        .write_ready_o        (write_ready),
        .write_address_i      (address_q),
        .write_data_i         (data_q[TABLE_WORD_MSB:TABLE_WORD_LSB]),
        .sample_valid_i       (has_sample_q && !rst),
        .sample_ready_o       (sample_ready),
        .sample_i             (data_q[SAMPLE_BITS-1:0]),
        .result_valid_o       (result_valid),
        .result_ready_i       (access && is_result),
        .result_category_o    (category),
        .result_measurements_o(measurements),
        .result_bits_o        (bits),
        .result_error_o       (error)
    );
    /* verilator lint_on PINMISSING */
endmodule

`default_nettype wire
