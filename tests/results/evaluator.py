"""Reads solver cards and gives their stresses, with no code of the package.

The rows of the Abaqus table, the Holzapfel_Ogden plugin, FEBio's pressure models and its local axes
follow the description of the cards alone. That is silent on two things: Abaqus's orientations
follow its keyword syntax, and FEBio's own materials the energies in its source.
"""

from itertools import pairwise
from xml.etree import ElementTree

import numpy as np


def cauchy(energy, F):
    """By the complex step, which has no error of differencing."""
    steps = np.eye(9).reshape(9, 3, 3) * 1e-30j
    P = np.array([energy(F + step).imag for step in steps]).reshape(3, 3) / 1e-30
    return P @ F.T / np.linalg.det(F)


def _kinematics(F):
    J = np.linalg.det(F)
    C = J ** (-2 / 3) * F.T @ F
    return J, C, np.trace(C), (np.trace(C) ** 2 - np.trace(C @ C)) / 2


def _positive(x):
    return x if x.real > 0 else 0 * x


def abaqus_blocks(text):
    blocks = []
    for line in text.splitlines():
        if line.startswith("*") and not line.startswith("**"):
            blocks.append((line.lower(), []))
        elif not line.startswith("**"):
            blocks[-1][1].append(line.split(","))
    return blocks


def abaqus_energies(text, element):
    """One function of F for each material, with the axes of an element (from 1)."""
    blocks = abaqus_blocks(text)
    axes = np.eye(3)
    for keyword, rows in blocks:
        if keyword.startswith("*distribution,"):
            (row,) = [row for row in rows if row[0] == str(element)]
            a, b = np.array(row[1:], float).reshape(2, 3)
            axes = np.array([a, b, np.cross(a, b)])
        if keyword.startswith("*orientation"):
            assert rows[1] == ["3", "0.0"]  # no further turn
            f, s, n = np.array(rows[2:], float) @ axes
    pairs = {4: (f, f), 6: (f, s), 8: (s, s), 10: (f, n), 12: (s, n), 14: (n, n)}

    def energy_of(rows):
        def energy(F):
            J, C, I1, I2 = _kinematics(F)
            change = {1: I1 - 3, 2: I2 - 3, 3: J - 1}
            change |= {k: a @ C @ b - a @ b for k, (a, b) in pairs.items()}
            total = 0
            for row in rows:
                (invariant, h0, h1, h2), (w0, w1, w2) = map(int, row[:4]), map(float, row[4:])
                x = change[invariant]
                x = {1: x, 2: _positive(x), 3: x * np.sign(x.real)}[h0]
                y = w1 * (w0 * x) ** h1
                total += w2 * (y if h2 == 1 else np.exp(y) - 1 if h2 == 2 else -np.log(1 - y))
            return total

        return energy

    energies = []
    for (above, _), (keyword, rows) in pairwise(blocks):
        if keyword.startswith("*parameter table"):
            assert ("type=compressible" in above) == any(row[0] == "3" for row in rows)
            energies.append(energy_of(rows))
    return energies


def febio_energies(text, element):
    root = ElementTree.fromstring(text)
    assert root.tag == "febio_spec"
    e1, e2 = np.eye(3)[:2]
    if (entry := root.find(f".//ElementData[@type='mat_axis']/elem[@lid='{element}']")) is not None:
        e1, e2 = (np.array(entry.find(tag).text.split(","), float) for tag in "ad")
    e3 = np.cross(e1, e2)

    def energy_of(material):
        p, kind = {child.tag: float(child.text) for child in material}, material.get("type")

        def fung(a, b, x):
            return p[a] / (2 * p[b]) * np.expm1(p[b] * x)

        def energy(F):
            J, C, I1, I2 = _kinematics(F)
            if kind == "neo-Hookean":
                mu = p["E"] / (2 * (1 + p["v"]))
                lam = 2 * mu * p["v"] / (1 - 2 * p["v"])
                return mu * ((np.sum(F * F) - 3) / 2 - np.log(J)) + lam / 2 * np.log(J) ** 2
            ours = (J**2 - 1) / 2 - np.log(J)
            bulk = p["k"] / 2 * [np.log(J) ** 2, ours, (J - 1) ** 2, ours][int(p["pressure_model"])]
            if kind == "Mooney-Rivlin":
                return bulk + p["c1"] * (I1 - 3) + p["c2"] * (I2 - 3)
            if kind == "Yeoh":
                return bulk + sum(p[f"c{k}"] * (I1 - 3) ** k for k in range(1, 7))
            if kind == "Holzapfel-Gasser-Ogden":
                g, kappa = np.radians(p["gamma"]), p["kappa"]
                for a in (np.cos(g) * e1 + np.sin(g) * e2, np.cos(g) * e1 - np.sin(g) * e2):
                    E = kappa * (I1 - 3) + (1 - 3 * kappa) * (a @ C @ a - 1)
                    bulk += fung("k1", "k2", _positive(E) ** 2)
                return bulk + p["c"] / 2 * (I1 - 3)
            assert kind == "Holzapfel_Ogden"
            assert " ".join(p) == "a b af bf as bs afs bfs asn bsn anf bnf k pressure_model"
            return (
                bulk
                + fung("a", "b", I1 - 3)
                + fung("af", "bf", _positive(e1 @ C @ e1 - 1) ** 2)
                + fung("as", "bs", _positive(e2 @ C @ e2 - 1) ** 2)
                + fung("afs", "bfs", (e1 @ C @ e2) ** 2)
                + fung("asn", "bsn", (e2 @ C @ e3) ** 2)
                + fung("anf", "bnf", (e3 @ C @ e1) ** 2)
            )

        return energy

    return [energy_of(material) for material in root.find("Material")]
