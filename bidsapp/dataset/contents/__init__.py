"""What a recording really holds, compared with what its files declare."""
