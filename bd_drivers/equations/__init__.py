"""The datasheets' equations, as pure functions in SI units: one module per part."""
