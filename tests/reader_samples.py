"""A made-up affine field that the tests of the readers write in every format."""

import numpy as np

SHAPE = (4, 5, 6)  # z, y, x
ORIGIN, SPACING = np.array([10.0, 20.0, 30.0]), np.array([2.0, 3.0, 5.0])
GRADIENT = np.array([[0.10, 0.02, 0.0], [-0.03, 0.05, 0.01], [0.04, 0.0, -0.08]])
INDICES = np.indices(SHAPE).reshape(3, -1).T[:, ::-1]  # x, y, z; x runs fastest
POINTS = ORIGIN + INDICES * SPACING
VALUES = POINTS @ GRADIENT.T + [0.5, -0.25, 0.125]
VOLUME = VALUES.reshape(*SHAPE, 3)
X, Y, Z = POINTS.T
U, V, W = VALUES.T


def write_table(path, columns, separator=","):
    rows = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt(path, rows, "%.9g", separator, header=separator.join(columns), comments="")
    return path


def assert_is_the_field(field, failed=(), points=POINTS):
    expected = VALUES.copy()
    expected[list(failed)] = np.nan
    np.testing.assert_allclose(field.points, points, atol=1e-5)
    np.testing.assert_allclose(field.values, expected, atol=1e-5)


def flags(good, **bad):
    """A column that holds `good`, but for the rows given as r3=..."""
    column = np.full(len(POINTS), float(good))
    for row, value in bad.items():
        column[int(row[1:])] = value
    return column
