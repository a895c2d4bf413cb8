"""The one way from any call's inputs to its result. Start with ``driver``."""
