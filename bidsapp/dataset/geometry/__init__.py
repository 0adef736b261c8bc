"""Positions as a dataset gives them: fiducials, head shapes, electrodes and MRI landmarks."""
