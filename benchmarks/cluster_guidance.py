"""Open against closed loop on the closed-loop case of the SAMSON cluster-flight paper (its section VI.B).

python benchmarks/cluster_guidance.py [FORCES [PLOT]], where FORCES is "full" (the default) or "j2-drag".
"""

import os
import sys

from measure import shipped

import rpo_opt as rpo


def paper_case():
    """The orbits and shifts of cluster_three, with heavier modules, stronger engines and no reference."""
    keys = shipped("cluster_three").model_dump(exclude={"reference", "tolerance"})
    engine = {"mass": "8 kg", "thrust": "0.08 N", "isp": "60 s"}
    return rpo.Cluster(**keys | {"vehicles": [module | engine for module in keys["vehicles"]]})


def main(forces="full", plot=None):
    for calibrate in (False, True):
        study = rpo.guidance_study(paper_case(), runs=22, forces=forces, calibrate=calibrate, seed=0)
        print(f"forces={forces}, calibrate={calibrate}\n{study}\n", flush=True)
        if plot and not calibrate:
            study.plot(plot)
    print(f"CPU time, workers included: {sum(os.times()[:4]):.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
