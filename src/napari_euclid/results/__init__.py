"""Saved runs, figures, the report and solver cards."""
