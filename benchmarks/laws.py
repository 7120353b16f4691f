"""For each law: does a noisy simulation give its parameters back, and does `compare` find it?"""

from common import fitted, print_recovery, simulated

from napari_euclid import Study
from napari_euclid._messages import finish
from napari_euclid.mechanics.laws.register import law_names
from napari_euclid.workflows.compare import compare_on

for law in law_names():
    test = simulated(
        law=law,
        slab={"nodes": 600},
        protocol={"stretches": [(1.05, 1.1), (1.075, 1.15), (1.15, 1.15), (1.15, 1.075)]},
        noise={"displacement": 5e-4, "force": 1e-5},
    )
    experiment = test.measured()
    print_recovery(law, fitted(experiment, law), test.truth)
    comparison = finish(compare_on(experiment, {name: Study(law=name) for name in law_names()}))
    for rank in comparison.ranks:
        print(
            f"    {rank.law:26} {rank.score or 0:10.3f} {'level' * rank.level} {rank.trouble[:60]}"
        )
