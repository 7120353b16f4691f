"""One module per file family, each giving plain records in x, y, z order and the file's units."""

from napari_euclid.readers.records import ReadError

__all__ = ["ReadError"]
