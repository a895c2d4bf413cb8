"""Corrected p-value maps for MEG and EEG source imaging."""
