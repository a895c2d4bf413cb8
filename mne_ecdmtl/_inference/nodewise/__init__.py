"""The published procedure: nodewise scores, and a test of each cluster."""
