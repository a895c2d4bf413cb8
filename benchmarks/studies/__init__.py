"""False claims and power of the tests over people."""
