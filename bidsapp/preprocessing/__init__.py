"""From a raw recording to clean pieces at the working rate."""
