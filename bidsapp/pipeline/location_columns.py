"""Columns that say where a result lies."""

import numpy as np
import pandas as pd

from bidsapp.anatomy.head import Head


def location_columns(head: Head, points: np.ndarray) -> pd.DataFrame:
    """In millimetres, in the MRI and in the template."""
    columns = dict(zip("xyz", 1000 * points.T)) | dict(
        zip(("mni_x", "mni_y", "mni_z"), 1000 * head.from_icbm.inverse(points).T)
    )
    return pd.DataFrame(columns | {"eccentricity": 1000 * head.eccentricity(points)})
