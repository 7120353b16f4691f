"""The napari side: layers, mouse tools, docks and the worker."""
