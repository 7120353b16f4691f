"""Steps 1 to 4, which write the study: data, mesh, boundaries and fibres."""
