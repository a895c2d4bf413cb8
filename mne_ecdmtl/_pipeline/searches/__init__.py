"""The four searches, each from observations and an inverse to findings."""
