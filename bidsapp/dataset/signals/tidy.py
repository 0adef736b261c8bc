"""Tidy copies of tables, for mne-bids.

It reads only tabs and exact headers, and may lock the file that it reads.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne


@contextmanager
def tidy_table(columns: Mapping[str, Sequence[object]]) -> Iterator[Path]:
    """Yield a temporary TSV file of ``columns``. While it lasts, MNE logs only errors."""
    rows = [columns, *zip(*columns.values())]
    lines = [
        "\t".join(str(cell).replace("\t", " ").replace("\n", " ") or "n/a" for cell in row)
        for row in rows
    ]
    with tempfile.TemporaryDirectory(prefix="vieeg-") as folder, mne.use_log_level("error"):
        path = Path(folder) / "table.tsv"
        path.write_text("\n".join([*lines, ""]), encoding="utf-8")
        yield path
