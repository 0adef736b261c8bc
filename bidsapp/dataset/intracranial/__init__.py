"""BIDS iEEG, and what each of its channels measures."""
