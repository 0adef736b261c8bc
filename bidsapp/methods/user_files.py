"""Import a user's file under a name by which any process can import it again.

A process pool sends a function as its module's name and its own. The file's stem would not do,
since it may be a library's name too. So this module poses as a package, and the name of each of its
modules spells out a file's path.
"""

import importlib
import multiprocessing
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import machinery, util
from pathlib import Path
from types import ModuleType

__path__: list[str] = []


@contextmanager
def as_in_a_script() -> Iterator[None]:
    """Run a user's code with Python's own way of starting processes, and write no bytecode."""
    start_method, writes_none = (
        multiprocessing.get_start_method(allow_none=True),
        sys.dont_write_bytecode,
    )
    sys.dont_write_bytecode = True  # the file may lie in the input
    if start_method == "loky":  # which joblib's workers set, and a spawned process does not know
        multiprocessing.set_start_method(None, force=True)
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_none
        if start_method == "loky":
            multiprocessing.set_start_method(start_method, force=True)


class _Loader(machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)  # as for a script, but behind the libraries that vieeg uses
        with as_in_a_script():
            # From the source: bytecode that the user's own runs left is only checked by size and
            # second.
            exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))


class _Finder:
    def find_spec(
        self, name: str, path: object, target: object = None
    ) -> machinery.ModuleSpec | None:
        package, _, own = name.rpartition(".")
        if package != __name__:
            return None
        file = os.fsdecode(bytes.fromhex(own.partition("_")[0]))
        return util.spec_from_file_location(name, file, loader=_Loader(name, file))


sys.meta_path.append(_Finder())


def import_file(file: Path, checksum: str) -> ModuleType:
    """The module in ``file``, which is run once for each ``checksum`` of its code."""
    return importlib.import_module(f"{__name__}.{os.fsencode(file).hex()}_{checksum}")
