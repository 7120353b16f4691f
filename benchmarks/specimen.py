"""Finding the specimen: on simulated phantoms of known shape, and in ever larger scans.

python benchmarks/specimen.py phantoms [SEEDS]
python benchmarks/specimen.py coarse
python benchmarks/specimen.py scaling
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import peak_gigabytes

from napari_euclid import readers
from napari_euclid._messages import finish
from napari_euclid.geometry.meshing import store
from napari_euclid.geometry.meshing.curved import raise_curved
from napari_euclid.geometry.meshing.filling import meshing_faces
from napari_euclid.geometry.meshing.summary import cell_shapes
from napari_euclid.geometry.meshing.triangles import CURVED, area_vectors, enclosed_volume
from napari_euclid.imaging.specimen.finding import finding, segmenting

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from imaging.phantoms import PHANTOMS, Phantom, abutting


def found_in(scan, voxel):
    return finish(finding(finish(segmenting(scan, np.array(voxel), "the phantom"))))


def phantoms(seeds):
    print("the mesh's volume: its error and the stated one, %; curved faces: the same, in voxels")
    scores = []
    for k, (name, phantom) in enumerate([*PHANTOMS.items()] * seeds):
        phantom = phantom.but(seed=100 + k)
        scan, volume = phantom.scan()
        found = found_in(scan, phantom.voxel)
        surface, voxel = found.surface, np.mean(phantom.voxel)
        mesh = raise_curved(finish(meshing_faces(surface, found.window.size, found.source)).mesh)
        error, outline = mesh.volumes.sum() / volume - 1, ""
        if len(curved := surface.triangles[surface.faces == CURVED]):
            offsets = phantom.shape(phantom.own(surface.points[curved].mean(axis=1)))
            areas = np.linalg.norm(area_vectors(surface.points, curved), axis=1)
            offset = np.average(offsets, weights=areas)
            outline = f"{offset / voxel:+.2f} ± {found.outline_error / voxel:.2f}"
        scores.append(error / found.volume_error)
        print(
            f"{name:37} {100 * error:+.2f} ± {100 * found.volume_error:.2f}  {outline:13}"
            f" {len(mesh.nodes):6} nodes, worst shape {cell_shapes(mesh).min():.2f}",
            flush=True,
        )
    held, spread = (np.abs(scores) < 1.96).sum(), np.sqrt(np.mean(np.square(scores)))
    print(f"95 % intervals hold {held} of {len(scores)}; error / stated error: {spread:.2f} rms")


def coarse():
    """Few speckles fill these, with and without jaws."""
    large = Phantom(voxel=(0.12, 0.12, 0.1))
    strong = Phantom(voxel=(0.09, 0.09, 0.07), grain=2.5, contrast=30)
    cases = [large.but(seed=seed) for seed in range(3)]
    for seed in range(10, 22):
        cases += [one.but(seed=seed, jaws=[None, abutting][seed % 2]) for one in (large, strong)]
    for phantom in cases:
        scan, volume = phantom.scan()
        found = found_in(scan, phantom.voxel)
        error = enclosed_volume(found.surface.points, found.surface.triangles) / volume - 1
        jaws = "jaws" if phantom.jaws else "none"
        print(f"{phantom.voxel} {jaws} {100 * error:+.1f} ± {100 * found.volume_error:.1f}")


def scaling(folder):
    """One phantom, with each voxel cut into more and more."""
    phantom = Phantom(jaws=abutting)
    scan = phantom.scan()[0].clip(0, 255).astype(np.uint8)
    for parts in (6, 13):
        path, shape = folder / f"{parts}.tif", tuple(parts * count for count in scan.shape)
        slices = (layer.repeat(parts, 0).repeat(parts, 1) for layer in scan for _ in range(parts))
        tifffile.imwrite(path, slices, shape=shape, dtype=np.uint8, photometric="minisblack")
        start = time.process_time()
        found = found_in(readers.read_image(path).data, np.divide(phantom.voxel, parts))
        print(
            f"{np.prod(shape) / 1e9:.2f} GB: {time.process_time() - start:.1f} s of processor,"
            f" {peak_gigabytes():.2f} GB at the peak; blocks of {found.window.block} voxels",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store.user_cache_path = lambda _: Path(folder)
        if sys.argv[1:] == ["scaling"]:
            scaling(Path(folder))
        elif sys.argv[1:] == ["coarse"]:
            coarse()
        else:
            phantoms(int(sys.argv[2]) if sys.argv[2:] else 1)
