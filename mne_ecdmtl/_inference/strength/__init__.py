"""A population's test of each source's strength, whichever way its current flows."""
