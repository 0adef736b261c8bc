"""From a raw recording to clean pieces at 200 Hz."""
