"""Whether the data, the forward and the covariance describe the same recording.

What cannot give a true map is an error; what may not is a message, for a warning.
"""
