"""Heads, people, sources and noise, none of which share the method's assumptions."""
