"""The parts of a simulated response."""
