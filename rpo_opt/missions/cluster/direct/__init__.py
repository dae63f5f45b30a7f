"""The direct method: successive cone programs from no guess, and then exact switching times."""

from rpo_opt.missions.cluster.direct.rounds import estimate, solve

__all__ = ["estimate", "solve"]
