"""Hyperelastic parameters of soft tissue, with uncertainty, from one full-field test."""
