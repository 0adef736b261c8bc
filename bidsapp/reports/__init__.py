"""The page's shell, and figures that several analyses use. All is drawn from saved tables."""
