"""Reference iEEG from any source, as one Atlas."""
