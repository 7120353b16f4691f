"""Steps 5 to 7, which work on the study: checks, fit and results."""
