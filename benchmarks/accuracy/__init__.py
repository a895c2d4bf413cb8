"""Places and time courses, where the truth is known."""
