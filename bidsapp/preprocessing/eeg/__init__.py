"""References and neighbours of scalp electrodes."""
