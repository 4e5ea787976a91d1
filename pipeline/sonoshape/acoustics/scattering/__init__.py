"""Multiple scattering in two dimensions, for the inversion. docs/scattering-method.md has the formulas."""
