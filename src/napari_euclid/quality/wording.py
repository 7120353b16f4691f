"""Phrases that the checks' messages share."""

from collections.abc import Iterable

import numpy as np

from napari_euclid._arrays import Floats


def listed(items: Iterable[object], most: int = 9) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def snapshots_named(numbers: Iterable[int]) -> str:
    numbers = list(numbers)
    return f"snapshot{'s' * (len(numbers) > 1)} {listed(numbers)}"


def reordering(matrix: Floats) -> str:
    """A signed permutation (3, 3) in words."""
    source = np.abs(matrix).argmax(axis=1)
    moved = ["xyz"[k] for k in range(3) if source[k] != k]
    parts = []
    if len(moved) == 2:
        parts.append(f"{listed(moved)} swapped")
    elif moved:
        parts.append(f"the axes taken in the order {', '.join('xyz'[k] for k in source)}")
    if mirrored := ["xyz"[k] for k in range(3) if matrix[k].sum() < 0]:
        parts.append(f"{listed(mirrored)} mirrored")
    return ", and ".join(parts)


def place(point: Floats) -> tuple[float, float, float]:
    return float(point[0]), float(point[1]), float(point[2])


def near(point: Floats) -> str:
    return "near x = {:.3g}, y = {:.3g}, z = {:.3g} mm".format(*point)


def length(mm: float) -> str:
    return f"{1000 * mm:.2g} µm" if abs(mm) < 0.0995 else f"{mm:.3g} mm"
