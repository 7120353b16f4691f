"""The two sparse solvers on one tangent at the paper's size: what a fit asks of them."""

import numpy as np
from common import PAPER_NODES, timed

from napari_euclid import Simulation
from napari_euclid.mechanics.laws.register import find_law
from napari_euclid.mechanics.linear import Factor, choose_solver
from napari_euclid.mechanics.solid import Solid
from napari_euclid.virtual.slab import slab_mesh

mesh = slab_mesh(Simulation().slab.edited(nodes=PAPER_NODES, element="tetra"))
law = find_law("holzapfel-ogden")
K = Solid(mesh, law).stiffness(mesh.nodes * [0.1, 0.05, -0.13], law.vector(law.example))
free = np.repeat(mesh.nodes[:, :1] > 1e-6, 3, axis=1)
columns = np.random.default_rng(0).normal(size=(K.shape[0], 85))
for solver in dict.fromkeys([choose_solver(), "superlu"]):
    factor = Factor(free, solver)
    factor.update(K)
    factoring, solving = timed(factor.update, K)[1], timed(factor.solve, columns)[1]
    print(f"{solver}, {free.sum()} unknowns: factor {factoring:.2f} s, 85 columns {solving:.2f} s")
