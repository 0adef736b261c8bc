"""Turn the words of ``--parcellation`` into parcellations."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from bidsapp.errors import DataError, MissingInputError, UsageError
from bidsapp.files.text import folded, require_fetched
from bidsapp.parcellations import surfaces, volumes
from bidsapp.parcellations.built_in import BUILT_IN
from bidsapp.parcellations.parcellation import Parcellation

_KINDS = ".annot, .label.gii, .nii, .nii.gz or .mgz"
_OTHER_NAMES = {"aparc": "desikan", "dk": "desikan", "desikankilliany": "desikan"}


def _unknown(word: str) -> UsageError:
    known = {name: name for name in BUILT_IN} | _OTHER_NAMES
    close = get_close_matches(folded(word), known, 1)
    hint = f"Did you mean {known[close[0]]}? " if close else ""
    remedy = f"{hint}Give {', '.join(BUILT_IN)}, or a file that ends in {_KINDS}."
    return UsageError(f"--parcellation {word}", "no parcellation has this name", remedy)


def load_parcellation(word: str | Path) -> Parcellation:
    """Return the built-in parcellation of that name, or read the user's file.

    Parameters
    ----------
    word : str or Path
        desikan, schaefer100 or regions; either hemisphere's .annot or .label.gii on fsaverage; or
        a label image in MNI space, with its table beside it.

    Returns
    -------
    Parcellation
        Checked in full, so that a dry run finds what is wrong with a file.
    """
    if str(word).lower() in BUILT_IN:
        return BUILT_IN[str(word).lower()]()
    path = Path(word).expanduser().absolute()
    name = path.name.lower()
    require_fetched(path)
    is_known_kind = name.endswith((*surfaces.ENDINGS, *volumes.ENDINGS))
    if not path.is_file():
        if is_known_kind:
            raise MissingInputError(path, "the parcellation is not there", "Check the path.")
        raise _unknown(str(word))
    if name.endswith((".dlabel.nii", ".dscalar.nii")):
        remedy = f"Part its hemispheres (wb_command -cifti-separate). {surfaces.RESAMPLE}"
        raise DataError(path, "it is a CIFTI file, as is used with the fs_LR mesh", remedy)
    if name.endswith(surfaces.ENDINGS):
        return surfaces.read_surface_parcellation(path)
    if name.endswith(volumes.ENDINGS):
        return volumes.read_volume_parcellation(path)
    remedy = f"Give a file that ends in {_KINDS}. An image's table is found beside it."
    raise UsageError(path, "it is no kind of parcellation that vieeg reads", remedy)


def load_parcellations(words: Iterable[str | Path]) -> list[Parcellation]:
    """Load each of ``words``, and refuse two that would share the names of their outputs.

    One that is named twice, as by the files of both its hemispheres, counts once.
    """
    loaded: dict[str, tuple[str | Path, Parcellation]] = {}
    for word in words:
        parcellation = load_parcellation(word)
        # Some file systems do not tell capitals from small letters.
        first_word, first = loaded.setdefault(parcellation.seg.lower(), (word, parcellation))
        if first.mark != parcellation.mark:
            cause = f"its outputs would be named seg-{first.seg}, as those of {first_word} are"
            raise UsageError(word, cause, "Rename the files of one of them.")
    return [parcellation for _, parcellation in loaded.values()]
