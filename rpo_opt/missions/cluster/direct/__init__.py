"""The direct method: successive cone programs from no guess, and then exact switching times.

1. `rounds`: thrust is relaxed to ‖u‖ ≤ σ ≤ 1 on a grid, and the model is linearised about the last flight, at
first a coast, until the propellant settles.
2. `separation`: each pair's closest and farthest approaches that lie near a limit add half-spaces.
3. `arcs`: each cell's impulse becomes a pulse at full thrust, and neighbouring pulses are joined. A pulse
shorter than `min_pulse` is dropped or stretched.
4. `polish`: Newton steps move the pulses and dumps until the terminal states are met, within every limit.

Dumps start at time zero, since a lighter module is cheaper to move. A module that cannot dump sheds mass by
thrusting to one side and then the other.
"""

from rpo_opt.missions.cluster.direct.rounds import estimate, solve

__all__ = ["estimate", "solve"]
