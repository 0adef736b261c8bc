"""apply_inverse against MNE itself on the real "sample" recording, however it is arranged; and its
arguments.
"""

import warnings
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vieeg
from bidsapp.inverse.mem.coherent import fit_cmem, unit_baseline
from bidsapp.inverse.mem.geometry import Geometry
from bidsapp.methods import registry
from tests.support import real, relative_error
from vieeg._forward import triangles_of
from vieeg._sensors import Sensors
from vieeg._subspace import occupied_space

TOLERANCE = 1e-4
MIXES = [
    ["mag"],
    ["grad"],
    ["eeg"],
    ["mag", "grad"],
    ["grad", "eeg"],
    ["mag", "eeg"],
    ["mag", "grad", "eeg"],
]
UNLOADED = {"mne": {"depth": 0, "mne_noise_loading": 0}, "eloreta": {"mne_noise_loading": 0}}
pytestmark = pytest.mark.filterwarnings("error:.*no effect on")


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def covariance_of(raw):
    return mne.compute_raw_covariance(raw, tstep=None)


@pytest.fixture(scope="module")
def lab(sample):
    """With a surface that holds its 516 sources alone, since MNE copies the whole surface at every
    step.
    """
    folder = real("anat/sample_ecog")
    space = mne.setup_source_space(folder.name, "oct4", subjects_dir=folder.parent, add_dist=False)
    for side in space:
        kept, count = side["vertno"], side["nuse"]
        mesh = np.searchsorted(kept, side["use_tris"])
        side.update(rr=side["rr"][kept], nn=side["nn"][kept], np=count, inuse=np.ones(count, int))
        side.update(vertno=np.arange(count), tris=mesh, use_tris=mesh, ntri=len(mesh))
    sphere = mne.make_sphere_model((0, 0.01, 0.045), 0.105)
    raw = sample.raw.copy().pick(["meg", "eeg"]).set_eeg_reference(projection=True)
    evoked = sample.evoked.copy().pick(raw.ch_names).set_eeg_reference(projection=True)
    eeg_first = raw.copy().crop(0, 1).reorder_channels(sorted(raw.ch_names))  # as TRIUX stores them
    forward = mne.make_forward_solution(eeg_first.info, sample.trans, space, sphere)
    assert forward.ch_names != forward["sol"]["row_names"]
    short = raw.copy().crop(0, 6.5).resample(160)
    return SimpleNamespace(
        raw=raw, short=short, evoked=evoked, forward=forward, cov=covariance_of(raw)
    )


def error_from_mne(inst, forward, cov, method="mne", rank=None):
    operator = mne.minimum_norm.make_inverse_operator(
        inst.info, forward, cov, fixed=True, depth=None, rank=rank
    )
    apply = (
        mne.minimum_norm.apply_inverse
        if isinstance(inst, mne.Evoked)
        else mne.minimum_norm.apply_inverse_raw
    )
    theirs = apply(inst, operator, 1 / 9, {"mne": "MNE", "eloreta": "eLORETA"}[method])
    ours = vieeg.apply_inverse(inst, forward, method, cov, **UNLOADED[method])
    assert all(map(np.array_equal, ours.vertices, theirs.vertices)) and ours.times == pytest.approx(
        theirs.times
    )
    return relative_error(ours.data, theirs.data)


def shuffled(names, rng):
    return [names[index] for index in rng.permutation(len(names))]


@examples(25)
@given(
    kinds=st.sampled_from(MIXES),
    method=st.sampled_from(list(UNLOADED)),
    noise=st.sampled_from(["full", "diagonal", "ad hoc", "regularised"]),
    n_times=st.sampled_from([1, 12, 90, 270]),
    changes=st.sets(
        st.sampled_from(["low-pass", "offsets", "fixed", "surface", "applied", "no ssp", "picked"])
    ),
    seed=st.integers(0, 99),
)
def test_minimum_norm_and_eloreta_are_mnes(lab, kinds, method, noise, n_times, changes, seed):
    rng = np.random.default_rng(seed)
    evoked, forward, cov = lab.evoked.copy().pick(kinds), lab.forward, lab.cov.copy()
    evoked.reorder_channels(shuffled(evoked.ch_names, rng)).nave = 1 + seed
    evoked.info["bads"], cov["bads"] = evoked.ch_names[:2], evoked.ch_names[2:3]
    if "low-pass" in changes:
        evoked.filter(None, 8, method="iir")
    if "offsets" in changes:
        evoked.data += (
            1e3
            * evoked.data.std(axis=1, keepdims=True)
            * rng.standard_normal((len(evoked.data), 1))
        )
    if "no ssp" in changes:  # the covariance still has them
        evoked.del_proj(
            [index for index, own in enumerate(evoked.info["projs"]) if "PCA" in own["desc"]]
        )
    if "applied" in changes:
        evoked.apply_proj()
    if changes & {"fixed", "surface"}:
        forward = mne.convert_forward_solution(
            forward, surf_ori=True, force_fixed="fixed" in changes
        )
    if "picked" in changes:
        forward = mne.pick_channels_forward(
            forward, shuffled(forward.ch_names, rng)[5:], ordered=True
        )
    if noise == "regularised":
        cov = mne.cov.regularize(cov, lab.raw.info)
    cov = mne.pick_channels_cov(cov, shuffled(cov.ch_names, rng), exclude=[], ordered=True)
    cov = {"diagonal": cov.copy().as_diag(), "ad hoc": mne.make_ad_hoc_cov(evoked.info)}.get(
        noise, cov
    )
    assert error_from_mne(evoked.crop(evoked.times[-n_times]), forward, cov, method) < TOLERANCE


def test_a_raw_with_offsets_and_a_covariance_of_few_samples(lab):
    raw = lab.raw.copy().crop(0, 3)
    raw._data += (
        1e4 * raw._data.std(axis=1, keepdims=True) * np.cos(np.arange(len(raw._data)))[:, None]
    )
    assert error_from_mne(raw, lab.forward, lab.cov) < TOLERANCE
    assert error_from_mne(raw, lab.forward, covariance_of(lab.raw.copy().crop(0, 0.2))) < TOLERANCE


@pytest.fixture(scope="module")
def after_sss(lab):
    raw = mne.preprocessing.maxwell_filter(lab.raw.copy().crop(0, 8), origin=(0, 0, 0.04))
    return raw.add_proj(mne.compute_proj_raw(raw, n_grad=1, n_mag=1, meg="combined"))


@pytest.mark.parametrize("kinds", [["meg"], ["mag"], ["meg", "eeg"]])
def test_after_sss(kinds, lab, after_sss):
    cov, short = covariance_of(after_sss), after_sss.copy().pick(kinds).crop(0, 0.05)
    for own in (cov, cov.copy().as_diag()):
        assert error_from_mne(short, lab.forward, own) < TOLERANCE


def test_the_headers_rank_holds_where_rounding_has_refilled_what_sss_emptied(lab, after_sss):
    raw = after_sss.copy().pick("meg")
    raw._data += (
        1e-4
        * raw._data.std(axis=1, keepdims=True)
        * np.random.default_rng(0).standard_normal(raw._data.shape)
    )
    cov = covariance_of(raw)
    raw.crop(0, 0.05)
    assert (
        error_from_mne(raw, lab.forward, cov, rank="info")
        < TOLERANCE
        < 0.5
        < error_from_mne(raw, lab.forward, cov)
    )
    with pytest.warns(RuntimeWarning, match="but SSS left"):
        vieeg.apply_inverse(raw, lab.forward, "mne", lab.cov)


def test_without_a_covariance_the_noise_is_the_baselines_variances_and_cropping_changes_nothing(
    lab,
):
    evoked = lab.evoked.copy().filter(None, 20, method="iir").apply_proj()
    variances = evoked.data[:, evoked.times < 0].var(axis=1, ddof=1)
    cov = mne.Covariance(variances, evoked.ch_names, [], [], 100)
    theirs = vieeg.apply_inverse(evoked, lab.forward, "mne", cov).crop(None, 0.05)
    assert (
        relative_error(
            vieeg.apply_inverse(evoked.crop(None, 0.05), lab.forward, "mne").data, theirs.data
        )
        < 1e-6
    )


def test_depth_weights_are_mnes_of_the_whitened_gain(lab):
    cov = mne.make_ad_hoc_cov(lab.evoked.info)
    weights = {"exp": 0.8, "limit": 1e6, "combine_xyz": "fro", "limit_depth_chs": "whiten"}
    evoked = lab.evoked.copy().pick(["grad"])
    operator = mne.minimum_norm.make_inverse_operator(
        evoked.info, lab.forward, cov, fixed=True, depth=weights
    )
    ours = vieeg.apply_inverse(
        evoked, lab.forward, "mne", cov, depth=0.8, depth_limit=1e6, mne_noise_loading=0
    )
    assert (
        relative_error(
            ours.data, mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "MNE").data
        )
        < TOLERANCE
    )


@pytest.mark.parametrize(
    "kinds, has_cov", [(["mag"], False), (["eeg"], False), (["meg"], True), (MIXES[-1], True)]
)
def test_lcmv_is_mnes(kinds, has_cov, lab):
    raw = lab.raw.copy().pick(kinds).crop(10, 14)
    data_cov, cov = covariance_of(raw), lab.cov if has_cov else None
    free = mne.convert_forward_solution(lab.forward, surf_ori=True)
    fixed = mne.convert_forward_solution(lab.forward, force_fixed=True)
    raw_mne = raw.copy().apply_proj()

    def theirs(forward, **options):
        filters = mne.beamformer.make_lcmv(raw.info, forward, data_cov, 0.05, cov, **options)
        return mne.beamformer.apply_lcmv_raw(raw_mne, filters).data

    assert (
        relative_error(
            vieeg.apply_inverse(raw, fixed, "lcmv", cov).data, theirs(fixed, weight_norm=None)
        )
        < 1e-3
    )
    turned = theirs(
        free, pick_ori="max-power", weight_norm="unit-noise-gain", reduce_rank="eeg" not in kinds
    )
    ours = vieeg.apply_inverse(raw, lab.forward, "lcmv", cov, lcmv_unit_gain=False).data
    assert relative_error(ours / np.linalg.norm(ours), turned / np.linalg.norm(turned)) < 1e-3


@pytest.mark.parametrize("method", ["mne", "lcmv", "wmem"])
def test_gradiometers_have_weight_beside_eeg_without_a_covariance(method, lab):
    raw = lab.short.copy().pick(["grad", "eeg"]).crop(0, 3).filter(2, None, method="iir")
    flipped = raw.copy().apply_function(lambda values: -values, picks="grad")
    first, second = (vieeg.apply_inverse(own, lab.forward, method).data for own in (raw, flipped))
    assert relative_error(first, second) > 0.5


@examples(3)
@given(
    seed=st.integers(0, 99),
    kinds=st.sampled_from([["mag"], ["mag", "eeg"]]),
    is_ad_hoc=st.booleans(),
)
@pytest.mark.parametrize("method, options", [("cmem", {}), ("wmem", {"wmem_prior": "fixed"})])
def test_mem_depends_neither_on_the_order_nor_on_the_names_of_the_channels(
    lab, method, options, seed, kinds, is_ad_hoc
):
    """Channels are sorted by name, so only new names can give the solver another order."""
    evoked = lab.evoked.copy().pick(kinds).crop(0.02, 0.13)
    cov = mne.make_ad_hoc_cov(evoked.info) if is_ad_hoc else lab.cov.copy()
    cov["projs"] = []
    expected = vieeg.apply_inverse(evoked, lab.forward, method, cov, **options).data
    evoked.reorder_channels(evoked.ch_names[::-1])
    np.testing.assert_array_equal(
        vieeg.apply_inverse(evoked, lab.forward, method, cov, **options).data, expected
    )

    order = np.random.default_rng(seed).permutation(lab.forward["nchan"])
    new = {name: f"S{number}" for name, number in zip(lab.forward.ch_names, order)}
    forward = lab.forward.copy()
    mne.rename_channels(forward["info"], new)
    forward["sol"]["row_names"] = [new[name] for name in forward["sol"]["row_names"]]
    cov["names"] = [new.get(name, name) for name in cov["names"]]
    # MNE's copies share this list, and renaming changes it in place.
    for projector in evoked.info["projs"]:
        projector["data"]["col_names"] = list(projector["data"]["col_names"])
    evoked.rename_channels(new.get)
    assert (
        relative_error(vieeg.apply_inverse(evoked, forward, method, cov, **options).data, expected)
        < 0.01
    )


def test_cmem_of_whitened_spikes_does_not_depend_on_the_whiteners_rotation(lab):
    sensors = Sensors.of(
        lab.evoked.copy().pick("eeg").crop(0.08, 0.1), lab.forward, lab.cov, 10
    ).whitened(0.1)
    model, (data,) = sensors.model, sensors.pieces
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((len(data), len(data))))[0]

    def change(**option):
        def solved(turn):
            geometry = Geometry.of(turn @ model.gain, model.triangles, model.depth_norms, **option)
            return fit_cmem(turn @ data, geometry, unit_baseline(len(data)), depth=0.5).sources

        return relative_error(solved(rotation), solved(np.eye(len(data))))

    assert change(is_rotated=True) < 1e-3 and change() > 0.02


def test_only_a_cliff_in_the_eigenvalues_counts_as_lost_rank(lab):
    raw = lab.raw.copy().pick("eeg")
    raw.info["bads"] = raw.ch_names[10:13]
    whole = np.eye(len(raw.ch_names))
    for own, lost in (
        (raw, 0),
        (raw.copy().filter(None, 5).crop(5, 5.5), 0),
        (raw.copy().crop(0, 0.05), 0),
        (raw.copy().interpolate_bads(), 3),
    ):
        assert occupied_space([own.get_data() + 1], whole).shape[1] == len(whole) - lost


def ridge(data, gain, triangles, sfreq, baseline):
    gram = gain @ gain.T
    return gain.T @ np.linalg.solve(gram + 0.1 * gram.trace() / len(gram) * np.eye(len(gram)), data)


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
@pytest.mark.parametrize("method", [*registry.BUILT_IN, "ridge"])
def test_every_method_heeds_the_covariance_of_every_kind_of_data(method, kind, lab, monkeypatch):
    entry = SimpleNamespace(name="ridge", value="mine:ridge", dist=None, load=lambda: ridge)
    monkeypatch.setattr(registry, "_installed", lambda: {"ridge": entry})
    raw = lab.short.copy().pick("eeg").filter(2, None, method="iir")
    raw.crop(0, {"calibrated": None, "cmem": 0.1}.get(method, 2))
    inst = {
        "raw": raw,
        "epochs": mne.EpochsArray(raw.get_data()[None], raw.info),
        "evoked": mne.EvokedArray(raw.get_data(), raw.info),
    }[kind]
    quick = {"calibrated_smoothness_mm": 10} if method == "calibrated" else {}
    covariances = (lab.cov, mne.make_ad_hoc_cov(raw.info))
    first, second = (
        np.ravel(vieeg.apply_inverse(inst, lab.forward, method, cov, **quick))[0]
        for cov in covariances
    )
    assert relative_error(first.data, second.data) > 0.02


def test_wmem_at_rest_discounts_a_sensor_that_the_covariance_calls_noisy(lab):
    raw = lab.short.copy().pick("grad").crop(0, 2)
    cov = mne.make_ad_hoc_cov(raw.info)
    clean = vieeg.apply_inverse(raw, lab.forward, "wmem", cov).data
    raw._data[7] += 1e-9 * np.sin(2 * np.pi * 10 * raw.times)
    spoilt = vieeg.apply_inverse(raw, lab.forward, "wmem", cov).data
    cov.data[7] = 1e-18
    discounted = vieeg.apply_inverse(raw, lab.forward, "wmem", cov, mne_noise_loading=0).data
    assert relative_error(discounted, clean) < 0.3 and relative_error(spoilt, clean) > 1


CHANGED = {
    "depth": 0.8,
    "depth_limit": 1.5,
    "mem_neighbourhood": 2,
    "wmem_energy_share": 0.7,
    "wmem_prior": "fixed",
    "mne_snr": np.int64(1),
    "spike_snr": 2,
    "mne_noise_s": 1,
    "mne_noise_loading": 2,
    "lcmv_loading": 1,
    "lcmv_unit_gain": False,
    "calibrated_anatomy_match": 0.5,
    "calibrated_smoothness_mm": 20,
    "seed": 1,
}


@pytest.mark.parametrize(
    "method, kind, has_cov",
    [
        ("wmem", "raw", False),
        ("wmem", "raw", True),
        ("wmem", "evoked", False),
        ("cmem", "evoked", False),
    ]
    + [
        ("mne", "raw", False),
        ("mne", "evoked", False),
        ("eloreta", "raw", True),
        ("lcmv", "raw", True),
        ("dspm", "evoked", False),
        ("dipole", "evoked", True),
    ],
)
def test_a_setting_has_an_effect_or_a_warning_and_never_both(method, kind, has_cov, lab):
    inst = lab.short.copy().crop(0, 2.5) if kind == "raw" else lab.evoked.copy().crop(-0.02, 0.1)
    arguments = (inst.pick("eeg"), lab.forward, method, lab.cov if has_cov else None)
    usual = vieeg.apply_inverse(*arguments).data
    for name, value in CHANGED.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_same = np.array_equal(vieeg.apply_inverse(*arguments, **{name: value}).data, usual)
        assert is_same == any(
            str(own.message).startswith(f"{name}: no effect") for own in caught
        ), name


def test_a_forward_restricted_to_a_label_serves_every_method(sample, lab):
    side = sample.forward["src"][0]
    inside = np.flatnonzero(np.linalg.norm(side["rr"] - [-0.05, 0, 0.05], axis=1) < 0.025)
    forward = mne.forward.restrict_forward_to_label(sample.forward, mne.Label(inside, hemi="lh"))
    assert error_from_mne(lab.evoked, forward, lab.cov) < TOLERANCE

    def edges(own):
        corners = np.concatenate(
            [space["vertno"] + 10**6 * n for n, space in enumerate(own["src"])]
        )[triangles_of(own)]
        return {
            frozenset(pair) for turn in range(3) for pair in np.roll(corners, turn, axis=1)[:, :2]
        }

    true = {edge for edge in edges(sample.forward) if edge <= set(inside)}
    rebuilt = edges(forward)
    assert len(rebuilt & true) > 0.8 * max(len(true), len(rebuilt))

    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    raw = lab.short.copy().pick("eeg").filter(2, None, method="iir")
    gain = mne.pick_channels_forward(fixed, raw.ch_names, ordered=True)["sol"]["data"]
    source, course = gain.std(axis=0).argmax(), np.sin(70 * raw.times)
    raw._data += 1e-6 * np.outer(gain[:, source], course)
    for method, seconds, quick in (
        ("wmem", 1, {}),
        ("cmem", 0.2, {}),
        ("calibrated", 6, {"calibrated_smoothness_mm": 5}),
    ):
        stc = vieeg.apply_inverse(raw.copy().crop(0, seconds), fixed, method, lab.cov, **quick)
        assert np.corrcoef(stc.data[source], course[: len(stc.times)])[0, 1] > 0.9 and not len(
            stc.vertices[1]
        )
    contacts = {"A1": [-0.04, -0.02, 0.01]}
    by_label, by_whole = (
        vieeg.virtual_ieeg(stc, own, contacts).get_data() for own in (forward, sample.forward)
    )
    np.testing.assert_allclose(by_label, by_whole)
    tiny = mne.forward.restrict_forward_to_label(forward, mne.Label(stc.vertices[0][:2], hemi="lh"))
    with pytest.raises(ValueError, match="Restrict it to a larger label"):
        vieeg.apply_inverse(raw, tiny)


def test_what_cannot_be_done_is_said(lab):
    one_sample = lab.evoked.copy().crop(0.1, 0.1)
    analytic = lab.evoked.copy().apply_hilbert()
    assert vieeg.apply_inverse(analytic, lab.forward, "mne", lab.cov).data.imag.any()
    for inst, method, words in (
        (one_sample, "mne", "Give noise_cov"),
        (one_sample.copy().pick("mag"), "mne", "Give noise_cov"),
        (one_sample.copy().pick("mag"), "lcmv", "one sample"),
        (analytic, "wmem", "complex"),
    ):
        with pytest.raises(ValueError, match=words):
            vieeg.apply_inverse(inst, lab.forward, method)
    with pytest.warns(RuntimeWarning, match="too few for its rank"):
        vieeg.apply_inverse(lab.evoked, lab.forward, "lcmv", lab.cov)


def test_virtual_ieeg_doubts_what_is_no_current(lab):
    stc, contacts = (
        vieeg.apply_inverse(lab.evoked, lab.forward, "mne"),
        {"A1": [-0.04, -0.02, 0.01]},
    )
    thresholded = abs(stc)
    thresholded.data[::2] = 0
    for own, words in ((thresholded, "sizes and not currents"), (stc * 1e9, "not in volts")):
        with pytest.warns(RuntimeWarning, match=words):
            vieeg.virtual_ieeg(own, lab.forward, contacts)
    with pytest.raises(ValueError, match="metres"):
        vieeg.virtual_ieeg(stc, lab.forward, contacts, min_distance=3)
    with pytest.raises(ValueError, match="NaN"):
        vieeg.virtual_ieeg(stc * np.nan, lab.forward, contacts)
