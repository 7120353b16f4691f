"""Meshes, elements, laws, kinematics, assembly and the Newton solver."""
