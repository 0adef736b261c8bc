"""What pybids has no public way to do."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayoutIndexer
from bids.layout.models import Config


class ListIndexer(BIDSLayoutIndexer):
    """Indexes the given names in place of a walk, and opens none of them."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(index_metadata=False)
        self.names = names

    def _index_dir(
        self, path: Any, config: list[Config], force: object = None
    ) -> tuple[list, list]:
        indexed = [self._index_file(Path(name), config[0].entities) for name in self.names]
        return [file for file, _ in indexed], [tag for _, tags in indexed for tag in tags]
