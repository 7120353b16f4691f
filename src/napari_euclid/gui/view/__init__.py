"""The specimen on napari's canvas: its layers, maps and mouse tools."""
