// A whole decision as one function of the features and of `ram`, written from the specification.
// It shares no Verilog with the shipped core.
reg [15:0] ram[0:(1<<ADDRESS_BITS)-1];

function automatic longint word_at(input longint address);
    word_at = ram[address % (1 << ADDRESS_BITS)];
endfunction

function automatic longint signed16(input longint word);
    signed16 = word >= 32768 ? word - 65536 : word;
endfunction

function automatic longint exp_negative(input longint x);
    longint angle, value, turn;
    integer step, shift;
    begin
        angle = (x << 8) % 726817;
        value = 1266152;
        for (step = 0; step < 16; step = step + 1) begin
            shift = step + 1 - (step > 3) - (step > 13);
            turn  = $rtoi($atanh(1.0 / (1 << shift)) * 1048576.0 + 0.5);
            value = angle < 0 ? value + (value >> shift) : value - (value >> shift);
            angle = angle < 0 ? angle + turn : angle - turn;
        end
        exp_negative = ((value >> ((x << 8) / 726817 + 4)) + 1) >> 1;
    end
endfunction

// Returns {nodes visited, error, category, M, b}.
function automatic [23:0] decide(input [16*FEATURES-1:0] features);
    longint node, at, row, value, distance, delta, child;
    integer vector, i, visited;
    begin
        node = 0;
        for (visited = 1; node >= 0; visited = visited + 1) begin
            at    = NODES + 1 + 7 * node;
            value = signed16(word_at(at + 4)) * 32768;
            for (vector = 0; vector < word_at(at + 1); vector = vector + 1) begin
                row      = 8 * NODES + 1 + (word_at(at) + vector) * (FEATURES + 1);
                distance = 0;
                for (i = 0; i < FEATURES; i = i + 1) begin
                    delta    = signed16(features[16*i+:16]) - signed16(word_at(row + i));
                    distance = distance + delta * delta;
                end
                distance = distance >> word_at(at + 3);
                if (distance > 65535) distance = 65535;
                distance = (distance * word_at(at + 2)) >> 15;
                if (distance > 65535) distance = 65535;
                value = value + signed16(word_at(row + FEATURES)) * exp_negative(distance);
            end
            child = signed16(word_at(at + (value < 0 ? 5 : 6)));
            node  = -child > node && -child < NODES ? -child : -1;
            decide = {visited[3:0], 1'b1, 19'd0};
            if (child >= 0 && child <= NODES) decide[19:0] = {1'b0, child[3:0], ram[child][14:0]};
        end
    end
endfunction
