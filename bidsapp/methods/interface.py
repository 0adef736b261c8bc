"""What an inverse method is to the rest of vieeg."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bidsapp.files.code import code_checksum
from bidsapp.inverse.estimate import SourceCurrents
from bidsapp.methods.problem import Fitting, InverseProblem, split_like
from bidsapp.pipeline.expectation import Expectation
from bidsapp.settings import Setting, Settings

# Continuous stretches, each sensors x times at the model's rate, cleaned and scaled like the gain.
Pieces = Sequence[np.ndarray]


def desc_of(name: str) -> str:
    """A method's name in file names.

    BIDS allows only letters and digits, so my_ridge becomes myRidge.
    """
    first, *others = re.findall("[A-Za-z0-9]+", name) or [""]
    return first + "".join(word[0].upper() + word[1:] for word in others)


def _as_pieces(signals: np.ndarray, like: Pieces) -> list[np.ndarray]:
    is_by_rows = signals.strides[1] == signals.itemsize
    return split_like(np.asarray(signals, np.float32, order="K" if is_by_rows else "C"), like)


class Method(ABC):
    """An inverse method for resting data. It holds no state: one object serves every recording."""

    name: str  # on the command line and in tables
    label: str  # on pages
    colour: str | None = None  # in figures; by default a spare one
    unit = "µV"  # of its virtual iEEG as written: µV or nAm
    # What stands for the reference where the output is not a potential. It then gets no montage and
    # has no sign.
    no_reference: str | None = None
    has_model = False  # of its sources, by which it knows what the sensors did not see
    settings: tuple[Setting, ...] = ()  # a change to one redoes this method's results alone
    citations: tuple[str, ...] = ()

    @property
    def gives_potentials(self) -> bool:
        """Whether its virtual iEEG compares with a contact's in sign and size."""
        return self.no_reference is None

    @abstractmethod
    def fit(self, problem: Fitting, pieces: Pieces, rng: np.random.Generator) -> SourceCurrents:
        """The currents on the cortex and hippocampi.

        ``pieces`` are the recording's, or those of a surrogate.
        """

    @abstractmethod
    def describe(self, settings: Settings) -> str:
        """A sentence for the methods text."""

    def project(
        self,
        problem: InverseProblem,
        pieces: Pieces,
        rng: np.random.Generator,
        estimate: SourceCurrents | None,
    ) -> np.ndarray:
        """channels x times in SI units, with the pieces side by side.

        ``estimate`` is their fit, if there is one.
        """
        return (estimate or self.fit(problem, pieces, rng)).project(problem.to_channels)

    def virtual_ieeg(
        self,
        problem: InverseProblem,
        pieces: Pieces,
        rng: np.random.Generator,
        estimate: SourceCurrents | None = None,
    ) -> list[np.ndarray]:
        """:meth:`project`, as pieces of channels x times in float32."""
        return _as_pieces(self.project(problem, pieces, rng, estimate), pieces)

    def virtual_surrogate(
        self,
        problem: InverseProblem,
        make_surrogate: Callable[[], Pieces],
        rng: np.random.Generator,
    ) -> tuple[list[np.ndarray], SourceCurrents | None]:
        """:meth:`virtual_ieeg` and :meth:`fit_for_expectation` of a surrogate, whose pieces are as
        long as the data's.
        """
        if type(self).project is not Method.project:
            surrogate = make_surrogate()
            needed = self.fit_for_expectation(problem, surrogate, rng)
            return self.virtual_ieeg(problem, surrogate, rng, needed), needed
        # A surrogate is as large as the recording. Here it is freed before the channels are formed.
        estimate = self.fit(problem, make_surrogate(), rng)
        signals = _as_pieces(
            estimate.project(problem.to_channels), problem.prepared.clean.selection.pieces
        )
        return signals, estimate if self.has_model else None

    def fit_for_expectation(
        self, problem: InverseProblem, pieces: Pieces, rng: np.random.Generator
    ) -> SourceCurrents | None:
        """The fit, if :meth:`expectation` needs one. Some methods can project without one."""
        return self.fit(problem, pieces, rng) if self.has_model else None

    def expectation(
        self, problem: InverseProblem, estimate: SourceCurrents | None, gain: np.ndarray | None
    ) -> Expectation | None:
        """What its model says of the channels of ``gain``, or without one of the sources.

        None without a model, or without its ``estimate``.
        """
        return None

    def load(self) -> object:
        """Fetch its code from outside vieeg, if it has any; a DataError if that cannot be done."""
        return None

    def checksum(self) -> str:
        """A checksum of vieeg's code for it: of its module, and of all that this can reach."""
        return code_checksum(inspect.getfile(type(self)))

    def own_checksums(self) -> tuple[str, ...]:
        """Each ``MethodChecksum`` that stands for its code outside vieeg as that is now."""
        return ()

    def provenance(self) -> dict[str, Any]:
        """What a record needs besides vieeg's version to say which code this was."""
        return {}


def depth_weights_text(settings: Settings) -> str:
    """For the methods text of a method that uses ``Prepared.depth_norms``."""
    text = f"with a depth exponent of {settings.sources.depth:g}"
    if settings.sources.depth_limit >= 1e6:  # as a migrated record of the first release has it
        return text
    return (
        f"{text} on the gain's norm over three orientations, limited to a ratio of"
        f" {settings.sources.depth_limit:g}"
    )
