"""The statistics of a group, from where each person may have a source."""
