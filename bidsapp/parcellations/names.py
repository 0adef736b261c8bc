"""Names as atlases write them: of files, of hemispheres, and of labels that are no parcels."""

import re
import unicodedata
from pathlib import Path

from bidsapp.errors import DataError
from bidsapp.files.text import folded

_NO_PARCEL = re.compile(
    r"|unknown|unlabell?ed|unassigned|none|background|(background)?(freesurferdefined)?medialwall"
    r"|corpuscallosum|cc(mid)?(anterior|posterior)|cccentral|(cerebral)?whitematter"
)
_GAP = r"[-_. ]+"
_SIDE = r"(?P<side>lh|rh|left|right|l|r)"
# In order of trust: HCP's L_RI_ROI and Destrieux's ctx_rh_S_oc-temp_lat have one side each.
_MARKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:(?:ctx|\d+Networks){_GAP})?(?P<side>lh|rh|left|right){_GAP}(?P<name>.+)",
        rf"(?P<name>.+?){_GAP}(?P<side>lh|rh|left|right)",
        rf"{_SIDE}{_GAP}(?P<name>.+)",
        rf"(?P<name>.+?),?{_GAP}{_SIDE}",
        rf"(?P<name>.+?) *\({_SIDE}\)",
        rf"(?P<name>.+?)_{_SIDE}(?P<rest>_\d+(?:_\d+)*)",  # Brainnetome's SFG_L_7_1
    )
]


def split_hemisphere(written: str) -> tuple[str, str]:
    """Part a name from its hemisphere, which is L, R, or empty if the name states none."""
    written = " ".join(written.split())
    for mark in _MARKS:
        if found := mark.fullmatch(written):
            name = found["name"].rstrip(",") + found.groupdict().get("rest", "")
            return name, found["side"][0].upper()
    return written, ""


def name_within(written: str, hemisphere: str) -> str:
    """Return a name without the mark of ``hemisphere``, in which the parcel is known to lie."""
    name, stated = split_hemisphere(written)
    return name if stated == hemisphere else " ".join(written.split())


def is_parcel(written: str) -> bool:
    """Tell a parcel from the unknown, the medial wall, the corpus callosum and white matter."""
    return not _NO_PARCEL.fullmatch(folded(split_hemisphere(written)[0]))


def seg_of(stem: str, path: Path) -> str:
    """Make a BIDS label from a file's name, which ``stem`` gives without ending and hemisphere."""
    entities = re.findall(r"(?:^|_)(?:atlas|seg|scale|desc)-([^_]+)", stem)
    plain = "".join(entities) or re.sub(r"(?:^|_)(?:(?:tpl|space|res|den)-[^_]+|dseg$)", "", stem)
    if not (seg := re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", plain))):
        remedy = "Put a name of Latin letters or digits in it, as atlas-NAME."
        raise DataError(path, "its name does not name the parcellation", remedy)
    return seg
