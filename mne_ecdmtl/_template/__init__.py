"""The parts of the template head: anatomy, sensors, sources and noise."""
