"""What the analyses share that point to a place in one person's head."""
