"""Strain-energy functions, and the register that names them."""
