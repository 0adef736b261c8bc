"""Reading BIDS."""
