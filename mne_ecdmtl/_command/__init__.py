"""What the ``mne-ecdmtl`` command does once its arguments are parsed."""
