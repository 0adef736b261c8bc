"""What cleaning keeps of the brain, and what it removes of the heart and the eyes.

    python -m benchmarks.accuracy.cleaning [PART ...] [--sleep SOURCE] [--people FIRST LAST]

SOURCE is the folder that benchmarks.datasets.sleep_eeg describes. Kept power is measured in the
cleaned data themselves.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import DATA
from benchmarks.datasets import sleep_eeg
from benchmarks.datasets.eeg_cohort import TASKS, source_file
from bidsapp.errors import CAUTION, UnusableSignalError
from bidsapp.inverse.minimum_norm import whitener
from bidsapp.pipeline.preparation import Prepared
from bidsapp.preprocessing.artefacts import ssp
from bidsapp.preprocessing.streaming.stream import filtered_blocks
from bidsapp.scoring.rig import prepare_in_memory
from bidsapp.settings import Settings

CLINICAL = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()  # noqa: SIM905
KEEP_ALL = {"artefact_ratio": 1000}
NOTHING = {"ssp_components": 0, "ica_cleaning": False}


@cache
def _work() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory()


def prepared(raw: mne.io.BaseRaw, **given: object) -> Prepared:
    small = {"modality": "eeg", "n_sources": 3000, "bem_vertices": 400, "line_hz": 60}
    return prepare_in_memory(raw.copy(), Settings.stated(small | given), Path(_work().name))


def rest(person: int, task: str = "restClosed", electrodes: Sequence[str] = ()) -> mne.io.RawArray:
    """60 s under plain names."""
    real = mne.io.read_raw_edf(source_file(DATA / "eeg-rest", person, task))
    spelt = {name.lower(): name for name in standard_places()}
    names = [spelt[name.strip(".").lower()] for name in real.ch_names]
    raw = mne.io.RawArray(real.get_data(stop=9600), mne.create_info(names, 160, "eeg"))
    return raw.pick(list(electrodes) or names)


@cache
def standard_places() -> dict[str, np.ndarray]:
    return mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]


def under(electrode: str, names: Sequence[str]) -> np.ndarray:
    """A bell of 55 mm on the scalp, which owes nothing to the head model that judges it."""
    places = standard_places()
    return np.exp(
        -(
            (np.linalg.norm([places[name] - places[electrode] for name in names], axis=1) / 0.055)
            ** 2
        )
    )


@cache
def _cap() -> Prepared:
    raw = rest(1)
    return prepared(
        mne.io.RawArray(1e-5 * np.random.default_rng(0).standard_normal((64, 9600)), raw.info),
        **NOTHING,
    )


def patch(centre_mm: Sequence[float], radius_mm: float, names: Sequence[str]) -> np.ndarray:
    """The field of all cortex in a ball, with a peak of one."""
    cap = _cap()
    icbm = 1000 * cap.head.from_icbm.inverse(cap.head.sources.positions)
    field = cap.gain[:, np.linalg.norm(icbm - centre_mm, axis=1) < radius_mm].sum(axis=1)[
        cap.placed.rows(names)
    ]
    return field / field[np.abs(field).argmax()]


def _since(times: np.ndarray, period: float, jitter: float) -> np.ndarray:
    return (
        times
        - np.cumsum(np.random.default_rng(0).normal(period, jitter * period, round(60 / period)))[
            :, None
        ]
    )


def sharp_waves(times: np.ndarray, period: float = 1, width: float = 0.025) -> np.ndarray:
    since = _since(times, period, 0.08)
    return (0.45 * np.exp(-(((since - 0.2) / 0.09) ** 2)) - np.exp(-((since / width) ** 2))).sum(
        axis=0
    )


def k_complexes(times: np.ndarray) -> np.ndarray:
    since = _since(times, 8, 0.3)
    return (0.6 * np.exp(-(((since - 0.45) / 0.25) ** 2)) - np.exp(-((since / 0.15) ** 2))).sum(
        axis=0
    )


def delta_bursts(times: np.ndarray) -> np.ndarray:
    return (
        np.sin(2 * np.pi * 2.2 * times)
        * np.exp(-((_since(times, 10, 0.3) / 1.2) ** 4)).sum(axis=0)
        / 2
    )


def slow_waves(times: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal(len(times))
    waves = signal.sosfiltfilt(
        signal.butter(2, (0.6, 2), "bandpass", fs=1 / times[1], output="sos"), noise
    )
    return waves / np.abs(waves).max()


def _analysed(own: Prepared, courses: np.ndarray, sfreq: float) -> np.ndarray:
    """``courses`` (n x the recording's times), filtered like the data, at the analysed times."""
    raw = mne.io.RawArray(courses, mne.create_info(len(courses), sfreq))
    blocks = filtered_blocks(
        raw, range(len(courses)), [(0, raw.n_times)], own.inspected.rules.kernel, own.sfreq
    )
    return np.hstack([block.data for block in blocks])[
        :, np.rint(own.times * own.sfreq).astype(int)
    ].astype(float)


def kept_power(
    raw: mne.io.BaseRaw, field: np.ndarray, course: np.ndarray, **given: object
) -> tuple[float, Prepared]:
    """The share of a planted signal's power that the cleaned EEG holds.

    The baseline is the average reference of the electrodes that are not broken before it is
    planted.
    """
    planted = raw.copy()
    planted._data += np.outer(field, course)
    own = prepared(planted, **KEEP_ALL | given)
    # Less the background's own projection, which would only add chance to the estimate.
    background = own.clean.operator @ _analysed(
        own, raw.get_data(own.clean.names), raw.info["sfreq"]
    )
    (wave,) = _analysed(own, course[None], raw.info["sfreq"])
    found = (np.hstack(own.clean.selection.pieces) - background) @ wave / (wave @ wave)
    whole = field[
        [raw.ch_names.index(name) for name in prepared(raw, **KEEP_ALL | NOTHING).clean.names]
    ]
    return float(found @ found / (len(whole) * whole.var())), own


def _initials(own: Prepared) -> str:
    return "".join(component.kind[0] for component in own.clean.removal.components)


def periodic(args: argparse.Namespace) -> None:
    """200 µV under T7, once a second."""
    kept = []
    for person in args.people[:20]:
        raw = rest(person)
        share, own = kept_power(raw, 200e-6 * under("T7", raw.ch_names), sharp_waves(raw.times))
        kept.append(share)
        print(f"  person {person}: {share:.2f} kept; removed {_initials(own) or 'nothing'}")
    print(f"periodic sharp waves keep 90 % in {np.sum(np.array(kept) >= 0.9)} of {len(kept)}")


KIN: dict[str, tuple[Callable, Callable, float]] = {  # a field, a course and a size in µV
    "spikes at 2 Hz, O1": (
        lambda names: under("O1", names),
        lambda t: sharp_waves(t, 0.5, 0.012),
        100,
    ),
    "sharp waves at 0.7 Hz, C3": (
        lambda names: under("C3", names),
        lambda t: sharp_waves(t, 1.4),
        400,
    ),
    "sharp waves, Fp1": (lambda names: under("Fp1", names), sharp_waves, 200),
    "generalised sharp waves": (lambda names: patch((0, 20, 30), 90, names), sharp_waves, 150),
    "generalised spikes": (
        lambda names: patch((0, 20, 30), 90, names),
        lambda t: sharp_waves(t, 0.8, 0.012),
        100,
    ),
    "frontal rhythmic delta": (lambda names: patch((0, 60, 0), 50, names), delta_bursts, 300),
    "frontal slow waves": (lambda names: patch((0, 60, 0), 50, names), slow_waves, 200),
    "frontal K-complexes": (lambda names: patch((0, 55, 20), 50, names), k_complexes, 250),
    "slow waves, Cz": (lambda names: under("Cz", names), slow_waves, 400),
}


def kin(args: argparse.Namespace) -> None:
    """Other brain signals: with 64 electrodes, with 19, and with 19 beside an ECG and an EOG lead
    that see them.
    """
    rows = []
    for name, (field_of, course_of, size) in KIN.items():
        for person in args.people[:3]:
            for cap in ("64", "19", "19, leads"):
                raw = rest(person, electrodes=() if cap == "64" else CLINICAL)
                course = 1e-6 * size * course_of(raw.times)
                field = field_of(raw.ch_names)
                share = (
                    _kept_beside_leads(raw, field, course)
                    if "leads" in cap
                    else kept_power(raw, field, course)[0]
                )
                rows.append((name, cap, share))
    table = pd.DataFrame(rows, columns=["signal", "cap", "kept"]).groupby(
        ["signal", "cap"], sort=False
    )["kept"]
    print(table.agg(["median", "min"]).unstack().round(2).to_string())


def _kept_beside_leads(raw: mne.io.BaseRaw, field: np.ndarray, course: np.ndarray) -> float:
    leads = 0.5 * course + 3e-6 * np.random.default_rng(0).standard_normal((2, len(course)))
    info = mne.create_info(["ECG", "EOG"], raw.info["sfreq"], ["ecg", "eog"])
    with_leads = raw.copy().add_channels([mne.io.RawArray(leads, info)])
    return kept_power(with_leads, np.append(field, [0, 0]), course)[0]


def rejection(args: argparse.Namespace) -> None:
    """How much of a planted signal lies in the seconds that the default artefact limit keeps."""
    for name in ("frontal K-complexes", "frontal rhythmic delta"):
        field_of, course_of, size = KIN[name]
        shares = []
        for person in args.people[:4]:
            raw = rest(person)
            course = 1e-6 * size * course_of(raw.times)
            raw._data += np.outer(field_of(raw.ch_names), course)
            shares.append(0.0)
            with suppress(UnusableSignalError):
                own = prepared(raw, min_duration=6, min_piece_s=2)
                shares[-1] = np.square(np.interp(own.times, raw.times, course)).sum() / (
                    course @ course * own.sfreq / 160
                )
        print(
            f"{name}: a median of {np.median(shares):.2f} is analysed, and at least"
            f" {min(shares):.2f}"
        )


def beats_in(own: Prepared, ecg: np.ndarray, sfreq: float) -> np.ndarray:
    return ssp.heartbeats(
        ssp.bandpassed(_analysed(own, ecg, sfreq), own.sfreq, ssp.CARDIAC_BAND), own.sfreq
    )


def beat_power(own: Prepared, beats: np.ndarray) -> float:
    """Of the mean QRS complex at the sensors, less what averaging leaves of the background."""
    narrow = ssp.bandpassed(np.hstack(own.clean.selection.pieces), own.sfreq, ssp.CARDIAC_BAND)
    epochs = narrow[:, beats[(beats >= 8) & (beats < narrow.shape[1] - 8), None] + np.arange(-8, 9)]
    return float(
        np.square(epochs.mean(axis=1)).sum() - epochs.var(axis=1, ddof=1).sum() / epochs.shape[1]
    )


def alpha_power(own: Prepared) -> float:
    return (
        ssp.bandpassed(np.hstack(own.clean.selection.pieces), own.sfreq, (8, 13)).var(axis=1).sum()
    )


def heart(_: argparse.Namespace) -> None:
    """The clinical files' real heartbeats, and their own ECG planted at 60 µV along a slope across
    the head.
    """
    given = KEEP_ALL | {"line_hz": 50, "ica_cleaning": False, "duration": 170}
    for path in sorted((DATA / "eeg-clinical").glob("*.edf")):
        raw = (
            mne.io.read_raw_edf(path, preload=True)
            .drop_channels("EEG A2-A1")
            .set_channel_types({"ECG ECG": "ecg"})
        )
        ecg, sfreq = raw.get_data("ecg"), raw.info["sfreq"]
        plain = prepared(raw, **given | NOTHING)
        has_pulse = len(beats_in(plain, ecg, sfreq)) > 0
        slope = plain.placed.sensors @ [-0.8, -0.5, -0.3]
        loud = raw.copy()
        loud._data[:19] += 60e-6 * np.outer(
            (slope - slope.mean()) / np.ptp(slope) * 2, ecg[0] / np.abs(ecg).max()
        )
        for label, signals in (
            {"real": raw, "planted": loud}.items() if has_pulse else [("no pulse in its ECG", raw)]
        ):
            before = prepared(signals, **given | NOTHING)
            for found_by, shown in {
                "with ECG": signals,
                "withheld": signals.copy().drop_channels("ECG ECG"),
            }.items():
                own = prepared(shown, **given)
                left = (
                    beat_power(own, beats_in(own, ecg, sfreq))
                    / beat_power(before, beats_in(before, ecg, sfreq))
                    if has_pulse
                    else np.nan
                )
                alpha = alpha_power(own) / alpha_power(before)
                print(
                    f"{path.stem}, {label}, {found_by}: beat left {left:.2f}, alpha {alpha:.2f};"
                    f" {own.clean.removal.ssp}"
                )
    raw = mne.io.read_raw_fif(DATA / "meg/neuromag/neuromag_sample_raw.fif", preload=True)
    given = KEEP_ALL | {"modality": "meg", "duration": 20, "ica_cleaning": False}
    before, own = prepared(raw, **given | NOTHING), prepared(raw, **given)
    data = np.hstack(before.clean.selection.pieces)[before.clean.types == "mag"]
    beats = ssp.heartbeats(
        ssp.cardiac_candidates(ssp.bandpassed(data, before.sfreq, ssp.CARDIAC_BAND)), before.sfreq
    )
    left = beat_power(own, beats) / beat_power(before, beats)
    print(f"sample MEG: beat left {left:.2f}; {own.clean.removal.ssp}")


def _frontal_delta(own: Prepared) -> float:
    """Minimum norm's delta power at the frontal poles, over that at the back."""
    white = whitener(np.eye(len(own.gain)), own.clean.basis, 0.05)
    weighted = white @ own.gain / own.depth_norms
    model = weighted @ (white @ own.gain).T
    inverse = weighted.T @ np.linalg.solve(
        model + np.trace(model) / len(model) / 9 * np.eye(len(model)), white
    )
    delta = np.cov(ssp.bandpassed(np.hstack(own.clean.selection.pieces), own.sfreq, (0.5, 4)))
    power = ((inverse @ delta) * inverse).sum(axis=1)
    y = 1000 * own.head.from_icbm.inverse(own.head.sources.positions)[:, 1]
    return float(power[y > 50].mean() / power[y < -70].mean())


def blinks(args: argparse.Namespace) -> None:
    """Frontal delta with eyes open against closed, at the default settings."""
    rows = {}
    for person in args.people:
        with suppress(UnusableSignalError):
            opened, closed = (prepared(rest(person, task)) for task in TASKS)
            rows[person] = {
                "open": _frontal_delta(opened),
                "closed": _frontal_delta(closed),
                "removed open": _initials(opened),
                "removed closed": _initials(closed),
                "seconds": opened.clean.selection.seconds + closed.clean.selection.seconds,
                "cautions": sum(
                    any(note.startswith(CAUTION) for note in own.notes) for own in (opened, closed)
                ),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string())
    doubled, cautions = (table["open"] >= 2 * table["closed"]).sum(), table["cautions"].sum()
    print(
        f"opening the eyes doubles frontal delta in {doubled} of {len(table)}; {cautions}"
        " recordings have a caution"
    )


def sleep(args: argparse.Namespace) -> None:
    """Delta power at Cz in N3, against the same sensors with nothing removed; and the seconds
    rejected in N2.
    """
    for person in sleep_eeg.PEOPLE if args.sleep else ():
        own = prepared(sleep_eeg.read_stage(args.sleep, person, "N3"), line_hz=50)
        clean = own.clean
        delta = ssp.bandpassed(clean.before_ssp, clean.sfreq, (0.5, 4))
        cz = clean.names.index("Cz")
        kept = (clean.operator @ delta)[cz].var() / (delta - delta.mean(axis=0))[cz].var()
        print(
            f"S{person:02} N3: {kept:.2f} kept; removed {_initials(own) or 'nothing'};"
            f" {clean.removal.ssp}",
            end="; ",
        )
        raw = sleep_eeg.read_stage(args.sleep, person, "N2")
        own = prepared(raw, line_hz=50, duration=3600, min_duration=6)
        rejected = sum(length for _, length in own.clean.selection.rejected)
        print(
            f"N2: {rejected:.0f} of {raw.duration:.0f} s rejected; removed"
            f" {_initials(own) or 'nothing'}"
        )


def invariance(args: argparse.Namespace) -> None:
    """The largest change in the cleaned data, as a share of their size."""
    rows = []
    for person in args.people[:4]:
        for task in TASKS:
            raw = rest(person, task)
            scaled = mne.io.RawArray(1.001 * raw.get_data(), raw.info)
            first, *others = (
                prepared(own, **KEEP_ALL).clean
                for own in (raw, scaled, raw.copy().pick(raw.ch_names[::-1]))
            )
            data = first.operator @ first.before_ssp
            rows.append([])
            for other in others:
                order = [other.names.index(name) for name in first.names if name in other.names]
                again = (
                    other.operator[np.ix_(order, order)] @ first.before_ssp
                    if len(order) == len(data)
                    else np.inf
                )
                rows[-1].append(np.linalg.norm(again - data) / np.linalg.norm(data))
    for label, changes in zip(("times 1.001", "reversed"), np.transpose(rows)):
        print(
            f"{label}: median {np.median(changes):.1e}, largest {changes.max():.1e}, of"
            f" {len(changes)}"
        )


def main() -> None:
    parts = {
        part.__name__: part for part in (periodic, kin, rejection, heart, blinks, sleep, invariance)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default: all"
    )
    parser.add_argument("--sleep", type=Path)
    parser.add_argument("--people", type=int, nargs=2, default=(21, 45))
    args = parser.parse_args()
    args.people = range(args.people[0], args.people[1] + 1)
    mne.set_log_level("error")
    for name in args.parts or parts:
        print(f"== {name}", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
