`default_nettype none

// exp(-x) by hyperbolic CORDIC, with shifts and additions only. Bit-exact with exp_negative().
// Five steps of long division leave x = halvings ln 2 + angle. Sixteen rotations give
// exp(-angle) with 20 fraction bits, which is then halved that often and rounded half up.
// start_i takes x_i at any time. done_o is low for the 21 cycles after it; exp_o then holds.
module knob_cordic (
    input  wire        clk_i,
    input  wire        rst_i,

    input  wire        start_i,
    input  wire [15:0] x_i,      // UQ4.12

    output wire        done_o,
    output wire [15:0] exp_o     // UQ1.15
);
    localparam [4:0]  FIRST_ROTATION = 5'd5;
    localparam [4:0]  DONE           = 5'd21;
    localparam [24:0] LN2            = 25'd726817;
    localparam [20:0] START          = 21'd1266152;  // 1 over the factor that rotations shrink by

    reg [4:0]  step_q;
    reg [4:0]  halvings_q;
    reg [24:0] angle_q;  // Q5.20
    reg [20:0] value_q;  // UQ1.20

    // A rotation's stride is atanh(2^-shift). They converge only if 4 and 13 are taken twice.
    reg [3:0]  shift;
    reg [24:0] stride;
    always @* begin
        case (step_q)
            5'd0:    {shift, stride} = {4'd0,  LN2 << 4};
            5'd1:    {shift, stride} = {4'd0,  LN2 << 3};
            5'd2:    {shift, stride} = {4'd0,  LN2 << 2};
            5'd3:    {shift, stride} = {4'd0,  LN2 << 1};
            5'd4:    {shift, stride} = {4'd0,  LN2};
            5'd5:    {shift, stride} = {4'd1,  25'd575989};
            5'd6:    {shift, stride} = {4'd2,  25'd267820};
            5'd7:    {shift, stride} = {4'd3,  25'd131761};
            5'd8:    {shift, stride} = {4'd4,  25'd65622};
            5'd9:    {shift, stride} = {4'd4,  25'd65622};
            5'd10:   {shift, stride} = {4'd5,  25'd32779};
            5'd11:   {shift, stride} = {4'd6,  25'd16385};
            5'd12:   {shift, stride} = {4'd7,  25'd8192};
            5'd13:   {shift, stride} = {4'd8,  25'd4096};
            5'd14:   {shift, stride} = {4'd9,  25'd2048};
            5'd15:   {shift, stride} = {4'd10, 25'd1024};
            5'd16:   {shift, stride} = {4'd11, 25'd512};
            5'd17:   {shift, stride} = {4'd12, 25'd256};
            5'd18:   {shift, stride} = {4'd13, 25'd128};
            5'd19:   {shift, stride} = {4'd13, 25'd128};
            default: {shift, stride} = {4'd14, 25'd64};
        endcase
    end

    wire        negative = angle_q[24];
    wire [24:0] turned   = negative ? angle_q + stride : angle_q - stride;
    wire        fits     = !turned[24];
    wire [20:0] change   = value_q >> shift;

    always @(posedge clk_i) begin
        if (rst_i) step_q <= DONE;
        else if (start_i) step_q <= 5'd0;
        else if (!done_o) step_q <= step_q + 5'd1;

        if (start_i) begin
            angle_q <= {1'b0, x_i, 8'd0};
            value_q <= START;
        end else if (step_q < FIRST_ROTATION) begin
            halvings_q <= {halvings_q[3:0], fits};
            if (fits) angle_q <= turned;
        end else if (!done_o) begin
            angle_q <= turned;
            value_q <= negative ? value_q + change : value_q - change;
        end
    end

    // One bit too many is kept, to round by.
    wire [16:0] halved = value_q[20:4] >> halvings_q;
    assign exp_o  = halved[16:1] + {15'd0, halved[0]};
    assign done_o = step_q == DONE;
endmodule

`default_nettype wire
