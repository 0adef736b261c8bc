"""Find and read a BIDS dataset, and write and read derivatives."""
