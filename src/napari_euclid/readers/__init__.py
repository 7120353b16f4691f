"""One module per file family, each giving plain records in x, y, z order and the file's units."""

from napari_euclid.readers.displacements import DISPLACEMENT_FORMATS, read_displacements
from napari_euclid.readers.euclid import read_euclid
from napari_euclid.readers.fibres import FIBRE_FORMATS, read_fibres
from napari_euclid.readers.forces import read_forces
from napari_euclid.readers.images import read_image
from napari_euclid.readers.meshes import read_mesh
from napari_euclid.readers.recognition import recognise
from napari_euclid.readers.records import ReadError
from napari_euclid.readers.table import read_table

__all__ = [
    "DISPLACEMENT_FORMATS",
    "FIBRE_FORMATS",
    "ReadError",
    "read_displacements",
    "read_euclid",
    "read_fibres",
    "read_forces",
    "read_image",
    "read_mesh",
    "read_table",
    "recognise",
]
