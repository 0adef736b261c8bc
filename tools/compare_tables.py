"""Compare all tables of two output folders: python tools/compare_tables.py ONE OTHER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def tables(root: Path) -> list[Path]:
    return sorted(path.relative_to(root) for path in root.rglob("*.tsv"))


def largest_difference(one: Path, other: Path) -> float:
    """As a share of each column's largest value.

    Raises ValueError if anything but numbers differs.
    """
    if not tables(one) or tables(one) != tables(other):
        raise ValueError(f"the tables are not the same: {set(tables(one)) ^ set(tables(other))}")
    largest = 0.0
    for name in tables(one):
        left, right = (pd.read_csv(root / name, sep="\t") for root in (one, other))
        numbers = left.select_dtypes("number").columns
        if not left.drop(columns=numbers).equals(
            right.drop(columns=numbers)
        ) or not left.isna().equals(right.isna()):
            raise ValueError(f"{name} differs")
        shares = (left[numbers] - right[numbers]).abs().max() / left[numbers].abs().max()
        largest = max(largest, np.nan_to_num(shares.to_numpy(float)).max(initial=0))
    return largest


if __name__ == "__main__":
    folders = [Path(word) for word in sys.argv[1:]]
    difference = largest_difference(*folders)
    print(f"{len(tables(folders[0]))} tables; the largest relative difference is {difference:.1e}")
    sys.exit(int(difference > 1e-6))
