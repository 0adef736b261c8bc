"""The stages that build a head, place the sensors on it, and compute its forward model."""
