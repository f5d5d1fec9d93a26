`default_nettype none

// Walks the cascade from its root to a category, and looks that up in the configuration table.
// It reads the tables, and tells each stage when word_i or the multiplier is its own.
// A node takes 8 cycles, and FEATURES + 28 more for each support vector.
//
// Every decision ends, whatever the tables hold: a child that is neither a category nor a later
// node gives result_error_o, and a node's count of vectors is taken modulo 64, with 0 as 64.
module knob_controller #(
    parameter integer FEATURES     = 4,
    parameter integer NODES        = 5,
    parameter integer ADDRESS_BITS = 11
) (
    input  wire                    clk_i,
    input  wire                    rst_i,

    output reg                     read_o,
    output reg  [ADDRESS_BITS-1:0] address_o,
    input  wire [15:0]             word_i,

    input  wire                    features_valid_i,
    output wire                    features_ready_o,

    output wire                    result_valid_o,
    input  wire                    result_ready_i,
    output wire [3:0]              result_category_o,
    output wire [9:0]              result_measurements_o,
    output wire [4:0]              result_bits_o,
    output wire                    result_error_o,

    output wire                    node_valid_o,
    output wire [3:0]              node_index_o,

    output wire                    load_gamma_o,
    output wire                    load_shift_o,
    output wire                    load_bias_o,
    output wire                    clear_o,
    output wire                    square_o,
    output wire [3:0]              component_o,
    output wire                    scale_o,
    output wire                    exp_start_o,
    input  wire                    exp_done_i,
    output wire                    weigh_o,
    output wire                    add_o,
    input  wire                    negative_i
);
    // In FIRST to BIAS, SQUARE and CHILD, word_i is what the name says. From SETTLE to ADD it is
    // the coefficient, and in RESULT the category's M and b.
    localparam [4:0] IDLE   = 5'd0,  FETCH  = 5'd1,  FIRST  = 5'd2,  COUNT  = 5'd3,
                     GAMMA  = 5'd4,  SHIFT  = 5'd5,  BIAS   = 5'd6,  VECTOR = 5'd7,
                     SQUARE = 5'd8,  SETTLE = 5'd9,  SCALE  = 5'd10, LAUNCH = 5'd11,
                     EXP    = 5'd12, WEIGH  = 5'd13, ADD    = 5'd14, BRANCH = 5'd15,
                     CHILD  = 5'd16, RESULT = 5'd17, ERROR  = 5'd18;

    localparam integer NODES_AT       = NODES + 1;
    localparam integer VECTORS_AT     = NODES_AT + 7 * NODES;
    localparam integer VECTOR_WORDS   = FEATURES + 1;
    localparam integer LAST_COMPONENT = FEATURES - 1;

    localparam [ADDRESS_BITS-1:0] NEXT = 1;

    // base + row * words, by shifts: both are constants, and must not become a second multiplier.
    function automatic [ADDRESS_BITS-1:0] row_address(
        input [ADDRESS_BITS-1:0] base, input [ADDRESS_BITS-1:0] row, input [4:0] words
    );
        integer place;
        begin
            row_address = base;
            for (place = 0; place < 5; place = place + 1)
                row_address = row_address + ((row << place) & {ADDRESS_BITS{words[place]}});
        end
    endfunction

    reg [4:0]              state_q, state_d;
    reg [3:0]              index_q;         // the node, and at the end the category
    reg [3:0]              component_q;
    reg [5:0]              more_vectors_q;  // after the one in hand
    reg [ADDRESS_BITS-1:0] node_word_q, vector_word_q;

    wire [15:0] child_node  = -word_i;
    wire        is_category = word_i <= NODES[15:0];
    wire        is_node     = child_node > {12'd0, index_q} && child_node < NODES[15:0];

    always @* begin
        state_d = state_q + 5'd1;
        case (state_q)
            IDLE:          if (!features_valid_i) state_d = IDLE;
            SQUARE:        if (component_q != LAST_COMPONENT[3:0]) state_d = SQUARE;
            SETTLE:        ;  // the last square joins the distance
            EXP:           if (!exp_done_i) state_d = EXP;
            ADD:           if (more_vectors_q != 6'd0) state_d = VECTOR;
            CHILD:         if (!is_category) state_d = is_node ? FETCH : ERROR;
            RESULT, ERROR: state_d = result_ready_i ? IDLE : state_q;
            default:       ;
        endcase
    end

    always @* begin
        read_o    = 1'b1;
        address_o = node_word_q;
        case (state_q)
            FETCH: address_o = row_address(
                NODES_AT[ADDRESS_BITS-1:0], {{ADDRESS_BITS - 4{1'b0}}, index_q}, 5'd7
            );
            FIRST, COUNT, GAMMA, SHIFT: ;
            VECTOR, SQUARE: address_o = vector_word_q;
            BRANCH: if (!negative_i) address_o = node_word_q + NEXT;
            CHILD: begin
                read_o    = is_category;
                address_o = word_i[ADDRESS_BITS-1:0];
            end
            default: read_o = 1'b0;
        endcase
    end

    always @(posedge clk_i) begin
        state_q <= rst_i ? IDLE : state_d;

        if (state_q == IDLE) index_q <= 4'd0;
        else if (state_q == CHILD) index_q <= is_category ? word_i[3:0] : child_node[3:0];

        // It comes to rest on the left child.
        if (state_q >= FETCH && state_q <= SHIFT) node_word_q <= address_o + NEXT;

        if (state_q == FIRST) vector_word_q <= row_address(
            VECTORS_AT[ADDRESS_BITS-1:0], word_i[ADDRESS_BITS-1:0], VECTOR_WORDS[4:0]
        );
        else if (clear_o || square_o) vector_word_q <= vector_word_q + NEXT;

        if (state_q == COUNT) more_vectors_q <= word_i[5:0] - 6'd1;
        else if (add_o) more_vectors_q <= more_vectors_q - 6'd1;

        component_q <= square_o && state_d == SQUARE ? component_q + 4'd1 : 4'd0;
    end

    assign features_ready_o = !rst_i && state_q == IDLE;
    assign result_valid_o   = !rst_i && (state_q == RESULT || result_error_o);
    assign result_error_o   = state_q == ERROR;
    assign {result_category_o, result_measurements_o, result_bits_o} =
        state_q == RESULT ? {index_q, word_i[14:0]} : 19'd0;

    assign node_valid_o = !rst_i && state_q == BRANCH;
    assign node_index_o = index_q;

    assign load_gamma_o = state_q == GAMMA;
    assign load_shift_o = state_q == SHIFT;
    assign load_bias_o  = state_q == BIAS;
    assign clear_o      = state_q == VECTOR;
    assign square_o     = state_q == SQUARE;
    assign component_o  = component_q;
    assign scale_o      = state_q == SCALE;
    assign exp_start_o  = state_q == LAUNCH;
    assign weigh_o      = state_q == WEIGH;
    assign add_o        = state_q == ADD;
endmodule

`default_nettype wire
