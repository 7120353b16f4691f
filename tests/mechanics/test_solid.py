import jax
import numpy as np
import pytest
from mechanics.blocks import KINDS, block, on_faces, uneven
from scipy.spatial.transform import Rotation

from napari_euclid._messages import InputError, finish
from napari_euclid.mechanics import material
from napari_euclid.mechanics.laws.register import find_law, law_names
from napari_euclid.mechanics.linear import Factor, SingularError, choose_solver
from napari_euclid.mechanics.material import cauchy_stress
from napari_euclid.mechanics.newton import Newton
from napari_euclid.mechanics.solid import Solid

LAW = find_law("holzapfel-ogden")
THETA = LAW.vector(LAW.example)
FRAME = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()


def solid_of(kind, law=LAW):
    mesh = uneven(kind)
    return Solid(mesh, law, np.tile(FRAME, (mesh.volumes.size, 1, 1)))


def stretch(mesh):
    F = np.array([[1.12, 0.06, 0.02], [-0.03, 1.05, 0.04], [0.01, -0.02, 0.87]])
    if mesh.dim == 2:
        F[2], F[:, 2] = [0, 0, 1], [0, 0, 1]
    return F


def wavy(mesh, seed, size):
    return np.random.default_rng(seed).normal(0, size, mesh.nodes.shape) * (np.arange(3) < mesh.dim)


@pytest.mark.parametrize("kind", KINDS)
def test_the_patch_test(kind):
    solid = solid_of(kind)
    mesh, F = solid.mesh, stretch(solid.mesh)
    exact, held = mesh.nodes @ (F - np.eye(3)).T, np.tile(on_faces(mesh)[:, None], 3)
    u = finish(Newton(solid, held).solve(THETA, np.where(held, exact, 0)))
    # Four points do not integrate a curved tetrahedron's cubic exactly: it passes as it flattens.
    tolerance = 2e-4 if kind == "curved tetra10" else 1e-9
    np.testing.assert_allclose(u, exact, atol=tolerance)
    # The virtual work of all nodal forces is that of the even stress in the unit volume.
    P = np.linalg.det(F) * cauchy_stress(LAW, THETA, F, FRAME) @ np.linalg.inv(F).T
    work = solid.forces(u, THETA).T @ mesh.nodes
    np.testing.assert_allclose(work[:, : mesh.dim], P[:, : mesh.dim], atol=tolerance * P.max())


@pytest.mark.parametrize("kind", KINDS)
def test_a_rigid_motion_adds_no_force_and_turns_those_there_are(kind):
    solid = solid_of(kind)
    X = solid.mesh.nodes
    R = Rotation.from_rotvec([0, 0, 2] if solid.mesh.dim == 2 else [1, -1.5, 2]).as_matrix()
    for u in (0 * X, wavy(solid.mesh, 1, 0.005)):
        moved = (X + u) @ R.T + [3, -2, 0] - X
        np.testing.assert_allclose(
            solid.forces(moved, THETA), solid.forces(u, THETA) @ R.T, atol=1e-14
        )
    assert np.abs(solid.forces(0 * X, THETA)).max() < 1e-15


@pytest.mark.parametrize("name", law_names())
@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_against_finite_differences(kind, name):
    law = find_law(name)
    solid, theta = solid_of(kind, law), law.vector(law.example)
    mesh, h = solid.mesh, 1e-6
    u = mesh.nodes @ (stretch(mesh) - np.eye(3)).T + wavy(mesh, 1, 0.004)
    v, dtheta = wavy(mesh, 2, 1), theta * np.linspace(-1, 1.2, len(theta))

    def slope(function):
        return (function(h) - function(-h)) / (2 * h)

    def energy(t):
        return solid.weights @ material.energies(
            law, solid.deformation(u + t * v).invariants, theta
        )

    K = solid.stiffness(u, theta)
    for exact, differenced in (
        (np.sum(solid.forces(u, theta) * v), slope(energy)),
        (K @ v.ravel(), slope(lambda t: solid.forces(u + t * v, theta)).ravel()),
        (
            solid.forces_by_parameters(solid.deformation(u), theta) @ dtheta,
            slope(lambda t: solid.forces(u, theta + t * dtheta)).ravel(),
        ),
    ):
        np.testing.assert_allclose(exact, differenced, atol=1e-6 * np.abs(exact).max())
    at = solid.deformation(u)
    shares = solid.forces_of_points(material.stress(at, theta), at.strain)
    np.testing.assert_allclose(shares.sum(axis=0), solid.forces(u, theta).ravel(), atol=1e-14)
    assert np.abs((K - K.T).data).max() < 1e-12 * np.abs(K.data).max()


@pytest.mark.parametrize(
    ("name", "locks"), [("hexahedron", False), ("tetra10", False), ("tetra", True)]
)
def test_only_linear_tetrahedra_lock(name, locks):
    """A bent beam's force hardly changes from Poisson's ratio 0.49 to 0.4999."""
    mesh = block(name, (8, 2, 2), (4, 1, 1))
    solid, x = Solid(mesh, LAW), mesh.nodes[:, 0]
    held = (x == 0)[:, None] | ((x == 4)[:, None] & [False, False, True])
    target = 1e-4 * (x == 4)[:, None] * np.array([0, 0, 1])
    forces = []
    for ratio in (50, 5000):
        theta = LAW.vector(LAW.example | {"a": 1, "a_f": 0, "a_n": 0, "a_fs": 0, "K": ratio})
        u = finish(Newton(solid, held).solve(theta, target))
        forces.append(solid.forces(u, theta)[x == 4, 2].sum())
    timoshenko = 1e-4 / (4**3 / (3 * 3 / 12) + 4 / (5 / 6))
    if locks:
        assert forces[1] > 10 * timoshenko
    else:
        assert forces[1] == pytest.approx(forces[0], rel=0.15)
        assert forces[1] == pytest.approx(timoshenko, rel=0.2)


@pytest.fixture(params=["superlu", "rslab", "pardiso"])
def solver(request):
    if request.param == "pardiso" and choose_solver() != "pardiso":
        pytest.skip("PARDISO is not built for this platform")
    return request.param


def test_a_sparse_solver_agrees_with_a_dense_one(solver):
    solid = solid_of("tetra10")
    free = np.tile(solid.mesh.nodes[:, :1] > 0, 3).ravel()
    factor, b = Factor(free, solver), np.random.default_rng(0).normal(size=(free.size, 3))
    for size in (0, 0.01):  # the second tangent reuses the analysis of the first
        K = solid.stiffness(wavy(solid.mesh, 1, size), THETA)
        factor.update(K)
        exact = np.zeros_like(b)
        exact[free] = np.linalg.solve(K.toarray()[np.ix_(free, free)], b[free])
        np.testing.assert_allclose(factor.solve(b), exact, atol=1e-8 * np.abs(exact).max())
    for attempt in (lambda: factor.solve(b * np.nan), lambda: factor.update(K * np.nan)):
        with pytest.raises(SingularError):
            attempt()


def test_a_floating_bar_takes_the_uniaxial_stress(solver):
    mesh = uneven("hexahedron")
    solid, x = Solid(mesh, LAW), mesh.nodes[:, :1]
    held = np.isin(x, (0, 1)) & [True, False, False]
    u = finish(Newton(solid, held, solver).solve(THETA, 0.2 * x * held))
    F = np.eye(3) + solid.displacement_gradient(u).transpose(2, 0, 1)
    stress = cauchy_stress(LAW, THETA, F)
    np.testing.assert_allclose(
        stress, np.tile(np.diag([stress[0, 0, 0], 0, 0]), (64, 1, 1)), atol=1e-9
    )
    assert stress[0, 0, 0] > 0
    assert np.abs(solid.forces(u, THETA)[~held]).max() < 1e-10


def test_a_load_that_turns_the_body_inside_out_is_refused():
    mesh = block("tetra", (2, 2, 2))
    held = np.tile(on_faces(mesh)[:, None], 3)
    with pytest.raises(InputError, match="No equilibrium"), np.errstate(all="ignore"):
        finish(Newton(Solid(mesh, LAW), held).solve(THETA, mesh.nodes * [-2, 0, 0]))


def test_jax_keeps_its_global_settings():
    assert material.strain_energy(LAW, THETA, np.eye(3)).dtype == np.float64
    assert not jax.config.jax_enable_x64
    assert jax.numpy.ones(1).dtype == np.float32
