"""Every slope that the fit uses, against the difference of two full solutions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from inference.small import simulated

from napari_euclid._messages import finish
from napari_euclid.experiment.record import Region, Systematics
from napari_euclid.inference.errors.mesh_error import RicherMesh
from napari_euclid.inference.errors.outline import outward_on_curves
from napari_euclid.inference.errors.richardson import extrapolation
from napari_euclid.inference.errors.systematics import Survey
from napari_euclid.inference.forward.blocks import FibreTurn, LawBlock
from napari_euclid.inference.forward.body import Discretisation, ForwardModel
from napari_euclid.inference.forward.fields import fibre_field, stiffness_map
from napari_euclid.inference.forward.linearisation import linearise
from napari_euclid.inference.least_squares.normal_equations import Jacobian, Schur, moments
from napari_euclid.inference.measurements.observation import observe
from napari_euclid.inference.parameters import parameter_space
from napari_euclid.mechanics.linear import Factor, SingularError
from napari_euclid.mechanics.newton import MixedState, equilibrium, loaded
from napari_euclid.mechanics.rigid import movable
from napari_euclid.study.settings.study import Study

ONE = {"stretches": [(1.08, 1.12)]}
CASES = {
    "subsets, askew": (
        {"element_size": 2.5, "layers": 1},
        ONE,
        {"grid": 0.5, "subset": 0.4, "turn": 20, "tilt": 3},
    ),
    "bricks in clamps": ({"element": "hexahedron"}, ONE | {"grips": "clamps"}, {}),
    "preload": ({}, ONE | {"preload": 1.02}, {}),
    "rakes": (
        {"element_size": 1.6, "layers": 1},
        {"grips": "rakes", "tines": 3, "grip_width": 0.5, "stretches": [(1.15, 1.15)]},
        {"grid": 0.4},
    ),
}
SMOOTH = list(CASES)[:3]


class Solved:
    """One snapshot in equilibrium, with its grips where a Dirichlet basis can put them."""

    def __init__(self, test, experiment, dy=0.0, dc=0.0, fields=(), x=()):
        self.test, self.experiment, self.grid = test, experiment, Discretisation(experiment, "auto")
        space = parameter_space(test.law, experiment, Study())
        self.model = ForwardModel(experiment, self.grid, LawBlock.of(space))
        smooth = [field(experiment, self.grid.domain, test.law, slice(6)) for field in fields]
        self.model = self.model.with_blocks(self.model.law, smooth)
        y = np.r_[space.y(test.theta) + dy, x]
        self.body = finish(self.model.body(y, self.model.unloaded(y)))
        (self.seen,) = finish(observe(experiment, self.grid))
        self.factor = Factor(movable(self.grid.mesh) & ~self.grid.basis.held)
        B, w = self.grid.basis.columns, test.solutions[0] @ experiment.rig.T
        u0, solid = self.body.tissue.u0, self.body.solid
        target = u0 + (B @ (B.T @ w.ravel() + dc)).reshape(-1, 3)
        state = MixedState.of(solid, u0 + w)
        for _ in range(2):  # the second leaves the tangent of the solution itself
            job = loaded(solid, self.factor, self.body.tissue.theta, state, target, 1e-10)
            self.found = finish(job)
            state = self.found.state
        self.at = finish(linearise(self.body, self.factor, self.found, B.shape[1]))
        self.predicted = self.seen.see(self.at.response)

    def effects(self, **stated):
        self.model.experiment = replace(self.experiment, systematics=Systematics(**stated))
        survey = Survey([self.seen], mesh_error=False)
        finish(survey(0, self.body, self.factor, self.found))
        return {block.name: block.effects[0] for block in survey.blocks(self.model)}


@cache
def solved(case):
    slab, protocol, measurement = CASES[case]
    test = simulated(slab, protocol, measurement=measurement)
    return Solved(test, test.measured())


def assert_slope(base, slope, function, within=1e-3, h=1e-4):
    differenced = (function(h).predicted - function(-h).predicted) / 2 / h
    for part in (base.seen.displacements, base.seen.readings):
        assert np.linalg.norm(part(slope - differenced)) < within * np.linalg.norm(
            part(differenced)
        )


@pytest.mark.parametrize("case", SMOOTH)
def test_by_the_parameters(case):
    base, dy = solved(case), np.random.default_rng(0).normal(size=9)
    slope = base.seen.see(base.at.change(np.pad(dy, (0, base.at.modes))))
    # The unloaded shape's own slope leaves out that the shape changes: a few times its strain.
    within = 0.08 if case == "preload" else 1e-3
    assert_slope(base, slope, lambda t: Solved(base.test, base.experiment, dy=t * dy), within)


@pytest.mark.parametrize("case", SMOOTH)
def test_by_the_grips(case):
    base = solved(case)
    dc = np.random.default_rng(0).normal(size=base.at.modes)
    slope = base.seen.see(base.at.change(np.pad(dc, (9, 0))))
    assert_slope(base, slope, lambda t: Solved(base.test, base.experiment, dc=t * dc))


@pytest.mark.parametrize("case", SMOOTH[:2])
def test_by_a_turn_of_the_fibres(case):
    base, angles = solved(case), np.array([0.5, -1.0, 0.7])
    experiment = base.experiment
    block = FibreTurn("", 0 * angles, 0 * angles, experiment.rig)

    def turned(t):
        def fibres(*at):
            return block.apply(replace(base.body.tissue, frames=experiment.fibres(*at)), t * angles)

        return Solved(base.test, replace(experiment, fibres=lambda *at: fibres(*at).frames))

    # A longer step would take some points across the tension switch.
    slope = base.effects(fibre_angle=0.01)["fibre angle"] @ angles / 0.01
    assert_slope(base, slope, turned, h=1e-6)


@pytest.mark.parametrize("case", SMOOTH[:2])
def test_by_a_region_a_stiffness_map_and_a_field_of_turns(case):
    test, random = solved(case).test, np.random.default_rng(0)
    experiment = solved(case).experiment
    half = Region(
        "half", lambda *at: 1.0 * (experiment.mesh.positions(*at)[:, 0] < 4), ("a", "b_f")
    )
    experiment, fields = replace(experiment, regions=(half,)), (fibre_field, stiffness_map)
    x, dx = 0.03 * random.normal(size=30), random.normal(size=30)  # 2 factors, 4 of the edge, 18, 6
    base = Solved(test, experiment, fields=fields, x=x)
    slope = base.seen.see(base.at.change(np.pad(dx, (9, base.at.modes))))
    # The map's median is taken over a band, which moves a little with it.
    assert_slope(base, slope, lambda t: Solved(test, experiment, fields=fields, x=x + t * dx), 0.03)


def test_by_the_outline():
    test = simulated({"element_size": 2.5, "layers": 1}, ONE, measurement={"grid": 0.45})
    experiment, mesh = test.measured(), test.measured().mesh
    frames = experiment.fibres(*mesh.quadrature)
    experiment = replace(experiment, fibres=lambda *_: frames)  # they go with their points
    base, outward = Solved(test, experiment), outward_on_curves(mesh)
    base_basis = base.grid.basis

    def moved(t):
        with pytest.MonkeyPatch.context() as patch:  # and so do the held values
            patch.setattr(
                "napari_euclid.inference.forward.dirichlet.dirichlet_basis", lambda *_: base_basis
            )
            nodes = mesh.nodes + t * outward
            return Solved(test, replace(experiment, mesh=replace(mesh, nodes=nodes)))

    assert_slope(base, base.effects(outline=0.01)["outline"][:, 0] / 0.01, moved, 0.01)


def test_by_a_load_cells_gain_which_is_in_the_preload_too():
    base = solved("preload")
    column, preload = base.grid.columns[0], base.experiment.preload

    def read_high(t):
        lower = {c: force / (1 + t * (c == column)) for c, force in preload.items()}
        other = Solved(base.test, replace(base.experiment, preload=lower))
        other.predicted += base.seen.from_readings(
            np.eye(len(preload))[0] * t * base.seen.cells.values
        )
        return other

    assert_slope(base, base.effects(gain=0.02)["load-cell gain"][:, 0] / 0.02, read_high, 0.15)


def test_the_schur_complement_is_that_of_the_dense_problem():
    base, random = solved("subsets, askew"), np.random.default_rng(0)
    J = Jacobian(base.seen, base.at, random.normal(size=(base.seen.rows, 2)))
    dense, n = J.times(np.eye(11 + base.at.modes)), 11
    weights = random.uniform(1, 2, base.seen.rows)
    weights[~J.placing] = 1e-30  # the load cells have no say in placing the grips
    misfit, c = random.normal(size=base.seen.rows), random.normal(size=base.at.modes)
    precision = random.uniform(0.1, 1, base.at.modes)
    schur = Schur(J, weights, J.normal_matrix(weights), precision)
    _, score, dc, _ = schur.reduced(misfit, c)
    dx = np.linalg.solve(schur.A + np.eye(n), score)

    rows = np.vstack(
        [np.sqrt(weights)[:, None] * dense, np.diag(np.sqrt(np.r_[[1] * n, precision]))]
    )
    right = np.r_[np.sqrt(weights) * misfit, np.zeros(n), -np.sqrt(precision) * c]
    exact = np.linalg.lstsq(rows, right)[0]
    assert schur.with_grips(dx) + np.pad(dc, (n, 0)) == pytest.approx(exact, abs=1e-4)


def test_the_influence_functions_are_the_slopes_of_the_score():
    base, random = solved("bricks in clamps"), np.random.default_rng(0)
    J = Jacobian(base.seen, base.at, np.empty((base.seen.rows, 0)))
    weights, precision = np.where(J.placing, 1e6, 1e10), np.full(base.at.modes, 1e3)
    schur = Schur(J, weights, J.normal_matrix(weights), precision)
    rows, by_pull = schur.influence(np.eye(9))
    misfit, c = (
        random.normal(size=len(weights)) / np.sqrt(weights),
        random.normal(0, 0.03, len(precision)),
    )
    assert misfit @ rows - (precision * c) @ by_pull == pytest.approx(
        schur.reduced(misfit, c).score, rel=2e-3
    )


@pytest.mark.parametrize(("case", "within"), [("subsets, askew", 0.2), ("rakes", 0.35)])
def test_one_step_on_the_richer_mesh_is_near_its_full_solution(case, within):
    base = solved(case)
    richer = RicherMesh(base.body)
    change = finish(richer.change(base.body, base.factor, base.found, base.seen))[:, 0]
    start, theta = richer.P @ base.found.state.u, base.test.theta
    state = richer.prolonged(base.body, base.found.state)
    u = finish(equilibrium(richer.solid, Factor(richer.free), theta, state, start, 1e-5)).state.u
    readings = base.grid.L @ (richer.P.T @ richer.solid.forces(u, theta)).ravel()
    assert base.seen.readings(change) == pytest.approx(
        readings - base.seen.readings(base.predicted), rel=within, abs=1e-9
    )


def test_kinked_cells_relax_on_the_richer_mesh():
    """One step alone would take ten times the force away."""
    clamps = {"grips": "clamps", "stretches": [(1.15, 1.1)]}
    test = simulated({"element_size": 2.5, "layers": 1}, clamps, measurement={"grid": 0.5})
    dc = np.random.default_rng(0).normal(0, 0.07, Solved(test, test.measured()).at.modes)
    base = Solved(test, test.measured(), dc=dc)
    change = finish(RicherMesh(base.body).change(base.body, base.factor, base.found, base.seen))
    softening = -base.seen.readings(change[:, 0]) / base.seen.readings(base.predicted)
    assert ((softening > 0) & (softening < 1)).all()


def test_an_inverted_cell_is_refused_on_the_richer_mesh():
    base = solved("subsets, askew")
    mirrored = replace(base.found.state, u=base.grid.mesh.nodes * [0, 0, -2])
    found = replace(base.found, state=mirrored)
    with pytest.raises(SingularError, match="inside out"):
        finish(RicherMesh(base.body).change(base.body, base.factor, found, base.seen))


def test_only_tables_can_be_taken_for_data_made_on_the_mesh():
    tables = solved("subsets, askew").experiment
    no_trace = np.array([[1e4]]), np.zeros(1), 0, 0.0  # the factor is found to be 0, to 0.01
    assert extrapolation(*no_trace, tables).factor < 0.01
    scans = extrapolation(*no_trace, replace(tables, from_scans=True))
    assert (scans.factor, scans.remainder()) == pytest.approx((1, 1 / 3))


def test_the_moments_of_modes_whose_scales_differ_widely():
    random, scales = np.random.default_rng(0), np.geomspace(1e-4, 1e4, 12)
    J, b = random.normal(size=(8, 12)), random.normal(size=12)
    covariance = np.linalg.inv(J.T @ J + np.eye(12))
    mean, variance = moments((J * scales).T @ (J * scales), scales**2, scales * b)
    assert mean * scales == pytest.approx(covariance @ b)
    assert variance * scales**2 == pytest.approx(np.diag(covariance))
