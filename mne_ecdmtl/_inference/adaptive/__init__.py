"""The default procedure. ``procedure`` lists its steps, and each has a module."""
