"""What every benchmark shares: its runs, their scores, and the files of results."""
