"""False claims and power of one person's tests."""
