function mpc = meshed
% Two heads, a loop, a phase shifter, PV buses, an open tie and a switch without impedance.
mpc.version = '2';
mpc.baseMVA = 20/2;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ % kW and kvar
    10 3    0    0 0    0 1 1  5 33          1 1.1 0.9
    20 1  900  300 0    0 1 1  0 11          1 1.1 0.9;
    21 1  700 -100 0.05 0.4 1 1 0 11         1 1.1 0.9;
    22 2  300  100 0    0 1 1  0 11          1 1.1 0.9;
    30 1 1e3 + 200 400 0 0 1 1 0 ...
                                 sqrt(121)   1 1.1 0.9;
    31 1  250   80 0    0 1 1  0 11          1 1.1 0.9;
    32 2  100   20 0    0 1 1  0 11          1 1.1 0.9;
    33 1  400  150 0    0 1 1  0 11          1 1.1 0.9;
    40 3    0    0 0    0 1 1 -2 11          1 1.1 0.9;
    41 1  600  200 0    0 1 1  0 11          1 1.1 0.9;
    99 4    5    0 0    0 1 1  0 11          1 1.1 0.9;
];
mpc.gen = [
    10 0   0   Inf -Inf 1.03 100 1
    22 0.5 0   Inf -Inf 1.01 100 1
    32 0.2 0   Inf -Inf 1.0  100 1
    31 0.1 0.1 Inf -Inf 1    100 1
    33 9   9   Inf -Inf 1    100 0
    40 0   0   Inf -Inf 0.99 100 1
];
mpc.branch = [ % ohm at 11 kV
    10 20 0.05 0.6 0     0 0 0 0.98 3  1
    20 21 0.5  0.4 0.002 4 0 0 0    0  1
    21 22 0.7  0.5 0     0 0 0 0    0  1
    20 30 0.6  0.6 0.001 0 0 0 0    0  1
    30 22 0.9  0.8 0.003 0 0 0 1.01 -1 1
    30 31 0    0   0     0 0 0 0    0  1
    32 31 0.4  0.5 0.001 0 0 0 0    0  1
    32 33 0.8  0.3 0.001 0 0 0 0    0  1
    40 41 0.9  0.7 0     0 0 0 0    0  1
    41 33 1    1   0     0 0 0 0    0  0
];
mpc.bus_name = { 'it''s % not } a comment'; "b" };

define_constants;
base_ohm = -(-mpc.bus(end, BASE_KV))^2 / -mpc.baseMVA;
mpc.branch(:, BR_R:BR_X) = mpc.branch(:, [BR_R, BR_X]) ./ base_ohm;
mpc.bus(mpc.bus(:, PD) > 0, [PD QD]) = mpc.bus(mpc.bus(:, PD) > 0, [3; 4]') * 10^-3;
end
