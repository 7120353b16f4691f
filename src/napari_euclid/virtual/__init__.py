"""Simulated specimens, noise models and validation modes."""
