"""MEG and EEG preprocessing after Afnan et al. 2023, section 2.6. The first two minutes calibrate every choice."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from bidsapp.errors import UnusableSignalError, brief
from bidsapp.preprocessing import artefacts, sensors
from bidsapp.preprocessing.segments import Selection, all_clean, earliest_clean, second_levels, too_little
from bidsapp.preprocessing.spans import Span, without
from bidsapp.preprocessing.stream import Block, filtered_blocks
from bidsapp.settings import SFREQ

CALIBRATION_S = 120
_MIN_SENSORS = 10


@dataclass(frozen=True)
class CleaningRules:
    kernel: np.ndarray
    duration: float | None  # None takes all that is clean
    min_piece: float = 10.0
    ctf_grade: int = 3
    bad_ratio: float = 5.0
    artefact_ratio: float = 4.0
    ssp_components: int = 1
    eeg: bool = False


@dataclass(frozen=True)
class Cleaned:
    selection: Selection  # after ``operator``
    names: list[str]  # the good sensors
    types: np.ndarray
    operator: np.ndarray  # projectors and type scales, as applied to the data; the gain needs the same
    scales: np.ndarray
    basis: np.ndarray  # sensors x rank
    noise: np.ndarray | None  # covariance of the empty room after ``operator``
    before_ssp: np.ndarray  # the calibration stretch, in its own units
    bad: dict[str, str]
    ssp: dict[str, dict[str, int]]
    notes: list[str]
    ecg: np.ndarray  # channels x the pieces side by side; only kept for a whole recording
    eog: np.ndarray


def usable_spans(raw: mne.io.BaseRaw, shortest: float) -> list[Span]:
    """What BAD annotations and joins leave, in samples."""
    holes = []
    for onset, length, text in zip(raw.annotations.onset, raw.annotations.duration, raw.annotations.description):
        if re.match("(?i)bad|edge|boundary", text):
            start = (onset - raw.first_time) * raw.info["sfreq"]
            holes.append((round(start), round(start + length * raw.info["sfreq"])))
    spans = without((0, raw.n_times), holes)
    return [span for span in spans if (span[1] - span[0] + 1) / raw.info["sfreq"] >= shortest]


def _compensate(raw: mne.io.BaseRaw, grade: int) -> list[str]:
    """Set the CTF gradient compensation. Returns what to tell the user."""
    if not any(
        channel["coil_type"] & 0xFFFF == mne.io.constants.FIFF.FIFFV_COIL_CTF_GRAD for channel in raw.info["chs"]
    ):
        return []
    try:
        if raw.info["comps"]:
            raw.apply_gradient_compensation(grade, verbose="error")
        elif raw.compensation_grade:
            raise ValueError(f"it is at grade {raw.compensation_grade}, but its reference channels are gone")
        elif grade:
            return ["The file has no CTF reference weights, so gradient compensation stays at order 0."]
    except (ValueError, RuntimeError) as error:
        remedy = "Convert it again with its reference channels, or change the setting ctf_grade."
        raise UnusableSignalError(f"CTF compensation cannot be set ({brief(error)})", remedy) from None
    return []


def calibration_blocks(blocks: Iterator[Block]) -> list[Block]:
    taken: list[Block] = []
    while sum(block.data.shape[1] for block in taken) < CALIBRATION_S * SFREQ and (block := next(blocks, None)):
        taken.append(block)
    return taken


def finite_part(blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The blocks side by side, less those spoilt by a passing NaN; and the channels that are mostly NaN, now zero."""
    spoilt = np.array([~np.isfinite(block.data).all(axis=1) for block in blocks])
    dead = spoilt.mean(axis=0) > 0.5
    whole = [block.data for block, row in zip(blocks, spoilt) if not row[~dead].any()]
    if not whole or dead.all():
        raise UnusableSignalError("its samples are not finite numbers", "Mark those channels or stretches as bad.")
    data = np.hstack(whole)
    data[dead] = 0
    return data, dead


def plain_name(name: str) -> str:
    """Vendors' spellings of one sensor: MEG 0113 and MEG0113, MLC11 and MLC11-4408."""
    return re.sub(r"\s|-\d{3,4}$", "", name).casefold()


def _empty_room(room: mne.io.BaseRaw, names: Sequence[str], rules: CleaningRules) -> np.ndarray:
    rows = {plain_name(name): row for row, name in enumerate(room.ch_names)}
    remedy = "Link the right one under AssociatedEmptyRoom, or set empty_room = false."
    if absent := [name for name in names if plain_name(name) not in rows]:
        raise UnusableSignalError(f"its empty room lacks {len(absent)} of its sensors, such as {absent[0]}", remedy)
    _compensate(room, rules.ctf_grade)
    picks = [rows[plain_name(name)] for name in names]
    if not (blocks := calibration_blocks(filtered_blocks(room, picks, usable_spans(room, 1), rules.kernel))):
        raise UnusableSignalError("its empty room has no second of usable data", remedy)
    return finite_part(blocks)[0]


def _stored_projector(info: mne.Info, names: Sequence[str], *, average: bool) -> np.ndarray:
    """The file's projectors; the ``average`` reference is one more, so that data and gain get it alike."""
    vectors = [np.ones((int(average), len(names)))]
    for stored in info["projs"]:
        columns = dict(zip(map(plain_name, stored["data"]["col_names"]), stored["data"]["data"].T))
        absent = np.zeros(stored["data"]["nrow"])
        vectors.append(np.array([columns.get(plain_name(name), absent) for name in names]).T)
    return sensors.projector(np.vstack(vectors))


def _ssp(
    meg: np.ndarray, types: np.ndarray, ecg: np.ndarray, eog: np.ndarray, count: int
) -> tuple[np.ndarray, dict[str, dict[str, int]]]:
    """The projector against heartbeats and blinks, and how many events and vectors went into it."""
    vectors, summary = [np.zeros((0, len(meg)))], {}
    for name, band, half_width in (("cardiac", artefacts.CARDIAC_BAND, 0.04), ("ocular", artefacts.OCULAR_BAND, 0.2)):
        if not count or (name == "ocular" and not len(eog)):
            continue
        narrow = artefacts.bandpassed(meg, band)
        if name == "ocular":
            events = artefacts.blinks(artefacts.bandpassed(eog, band))
        elif not len(ecg) or not len(events := artefacts.heartbeats(artefacts.bandpassed(ecg, band))):
            events = artefacts.heartbeats(
                artefacts.cardiac_candidates(narrow[types == ("mag" if "mag" in types else types[0])])
            )
        summary[name] = {"events": len(events), "vectors": 0}
        for kind in np.unique(types):
            found = artefacts.artefact_vectors(narrow[types == kind], events, half_width, count)
            vectors.append(found @ np.eye(len(meg))[types == kind])
            summary[name]["vectors"] += len(found)
    return sensors.projector(np.vstack(vectors)), summary


def sss_rank(info: mne.Info) -> int | None:
    ranks = [step.get("max_info", {}).get("sss_info", {}).get("nfree") for step in info["proc_history"]]
    return min((int(rank) for rank in ranks if rank), default=None)


def clean_recording(raw: mne.io.BaseRaw, room: mne.io.BaseRaw | None, rules: CleaningRules) -> Cleaned:
    """Clean ``raw``, and treat the empty ``room`` exactly alike. Sets the compensation grade of both."""
    notes = [] if rules.eeg else _compensate(raw, rules.ctf_grade)
    all_meg = mne.pick_types(raw.info, meg=not rules.eeg, eeg=rules.eeg, ref_meg=False, exclude=[])
    bad = {raw.ch_names[pick]: "marked" for pick in all_meg if raw.ch_names[pick] in raw.info["bads"]}
    if room is not None and sss_rank(raw.info) and not sss_rank(room.info):
        notes.append("The empty room was not used: the recording went through SSS and it did not.")
        room = None
    if room is not None:
        marked = set(map(plain_name, room.info["bads"]))
        bad = {
            raw.ch_names[p]: "marked in the empty room" for p in all_meg if plain_name(raw.ch_names[p]) in marked
        } | bad
    picks = np.array([pick for pick in all_meg if raw.ch_names[pick] not in bad], int)
    ecg, eog = (mne.pick_types(raw.info, meg=False, ref_meg=False, **{kind: True}) for kind in ("ecg", "eog"))
    cause = f"it has fewer than {_MIN_SENSORS} good {'EEG' if rules.eeg else 'MEG'} sensors"
    too_few = UnusableSignalError(cause, "Check its channels.tsv and --modality.")
    if len(picks) < _MIN_SENSORS:
        raise too_few

    duration = rules.duration or rules.min_piece
    shortest = min(rules.min_piece, duration)
    blocks = filtered_blocks(raw, [*picks, *ecg, *eog], usable_spans(raw, shortest), rules.kernel)
    if not (first := calibration_blocks(blocks)):
        lengths = [round((stop - start) / raw.info["sfreq"] * SFREQ) for start, stop in usable_spans(raw, 0)]
        raise too_little(lengths, duration, shortest)
    calibration, dead = finite_part(first)
    meg, ecg_data, eog_data = np.split(calibration, [len(picks), len(picks) + len(ecg)])
    types = np.array(raw.get_channel_types(picks))
    found = sensors.bad_sensors(meg, types, rules.bad_ratio)
    bad |= {raw.ch_names[picks[row]]: "not finite" if dead[row] else reason for row, reason in sorted(found.items())}
    good = np.array([row for row in range(len(picks)) if row not in found], int)
    if len(good) < _MIN_SENSORS:
        raise too_few
    names, types, meg = [raw.ch_names[pick] for pick in picks[good]], types[good], meg[good]

    stored = _stored_projector(raw.info, names, average=rules.eeg)
    projected = stored @ meg
    scales = sensors.type_scales(projected, types)
    projected *= scales[:, None]
    remover, ssp = _ssp(projected, types, ecg_data.astype(float), eog_data.astype(float), rules.ssp_components)
    projected = remover @ projected
    operator = remover @ (scales[:, None] * stored)
    basis = sensors.signal_space(projected, operator, None if rules.eeg else sss_rank(raw.info))
    operator = basis @ (basis.T @ operator)
    if rules.ssp_components and not len(eog):
        notes.append("There is no EOG channel, so blinks were not projected out; large ones are rejected as artefacts.")

    usual = np.median(second_levels(basis @ (basis.T @ projected)), axis=1)
    stream = itertools.chain(first, blocks)
    if rules.duration:
        cleaned = (replace(block, data=operator @ block.data[good]) for block in stream)
        selection = earliest_clean(cleaned, usual, rules.artefact_ratio, rules.duration, rules.min_piece)
        extra = np.zeros((len(ecg) + len(eog), 0))
    else:
        both = (
            replace(b, data=np.vstack([operator @ b.data[good], b.data[len(picks) :]], dtype=np.float32))
            for b in stream
        )
        selection = all_clean(both, usual, rules.artefact_ratio, rules.min_piece)
        extra = np.nan_to_num(np.hstack([piece[len(good) :] for piece in selection.pieces]).astype(float))
        selection = replace(selection, pieces=[piece[: len(good)] for piece in selection.pieces])
    noise = None
    if room is not None:
        noise = np.cov(operator @ _empty_room(room, names, rules))
        if not np.trace(noise) > 0:
            raise UnusableSignalError("its empty room is flat", "Replace it, or set empty_room = false.")
    return Cleaned(
        selection,
        names,
        types,
        operator,
        scales,
        basis,
        noise,
        meg,
        bad,
        ssp,
        notes,
        extra[: len(ecg)],
        extra[len(ecg) :],
    )
