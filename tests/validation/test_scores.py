"""The scores of the analyses that need no atlas, against libraries and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse, stats
from sklearn.metrics import roc_auc_score
from statsmodels.formula.api import ols

from bidsapp.measures.spectra import window_spectra
from bidsapp.validation import concordance
from bidsapp.validation.known_truth import localisation, networks


def test_waveform_agreement_is_scipys_coherence_and_pearsons_r():
    real, noise = np.random.default_rng(0).standard_normal((2, 1, 12000))
    spectra = [window_spectra([x], 200, 2)[..., 1:] for x in (real, real + noise)]
    r, coherence = concordance.waveform_agreement(*spectra, np.ones((200, 1))).ravel()
    assert r == pytest.approx(np.sqrt(0.5), abs=0.01)
    assert coherence == pytest.approx(
        signal.coherence(real[0], (real + noise)[0], 200, "hamming", 400)[1][1:].mean()
    )


def test_unrelated_rhythms_beat_their_surrogates_by_chance_alone():
    sos = signal.butter(2, (8, 12), "bandpass", fs=200, output="sos")
    real, virtual = signal.sosfilt(
        sos, np.random.default_rng(0).standard_normal((2, 400, 6000))
    ).astype(np.float32)

    def agreement(pieces):
        one, other = (window_spectra(x, 200, 2)[..., 16:26] for x in ([real], pieces))
        return concordance.waveform_agreement(one, other, np.ones((10, 1)))

    surrogates = np.array(
        [agreement(concordance.shifted([virtual], share)) for share in np.linspace(0, 1, 100)]
    )
    p = concordance.surrogate_p(agreement([virtual]), surrogates, 15, signed=True)
    assert np.mean(p < 0.05, axis=1).ravel() == pytest.approx(0.05, abs=0.03)


def test_the_permutation_null_has_the_textbook_width():
    real, virtual = np.random.default_rng(0).standard_normal((2, 101, 1))
    result = concordance.permuted_r(real, virtual, 4000, 0.05, np.random.default_rng(0))
    expected = stats.pearsonr(real[:, 0], virtual[:, 0], alternative="greater")
    assert (result.r, result.p, result.high) == pytest.approx(
        (expected.statistic, expected.pvalue, 0.196), abs=0.015
    )


def test_localisation_scores_on_a_line():
    positions, patch = np.arange(60)[:, None] * [0.005, 0, 0], np.arange(60) < 4
    neighbours = sparse.csr_array(sparse.diags_array([np.ones(59)] * 2, offsets=[1, -1]))
    size = patch + 0.01 * np.hanning(60)
    assert localisation.balanced_auc(size, patch, neighbours, positions) == 1
    ghost = (
        1.0 * patch
        + 2 * (np.arange(60) == 43)
        + 1e-9 * np.hanning(60) ** 0 * -np.abs(np.arange(60) - 43)
        + 1e-6
    )
    assert localisation.balanced_auc(ghost, patch, neighbours, positions) == 0.5
    assert localisation.distances(ghost, patch, positions) == pytest.approx(
        (0.2, 0.2 / np.sqrt(2)), rel=1e-4
    )
    values = np.random.default_rng(0).integers(5, size=60)
    assert localisation.area_under_roc(values[patch], values[~patch]) == pytest.approx(
        roc_auc_score(patch, values)
    )


def test_conovers_test_is_a_two_way_anova_of_the_ranks():
    scores = np.random.default_rng(0).standard_normal((15, 3)) + [0, 0.8, 0.2]
    ranks = pd.DataFrame(
        {
            "y": stats.rankdata(scores, axis=1).ravel(),
            "case": np.arange(45) // 3,
            "method": np.arange(45) % 3,
        }
    )
    expected = ols("y ~ C(case) + C(method)", ranks).fit().pvalues["C(method)[T.1]"]
    assert localisation.friedman(scores)[1][0, 1] == pytest.approx(3 * expected)


def test_snr_is_a_ratio_of_variances():
    signals = np.tile([1.0, -1], (1, 200))
    signals[:, 180:220] *= 10
    assert networks.spike_snr(signals, np.array([200]), 20) == pytest.approx([20])


def test_the_local_fdr_threshold_parts_true_correlations_from_chance():
    rng = np.random.default_rng(0)
    chance = rng.normal(0, 0.05, (20, 1000))
    assert (
        0.15
        < networks.local_fdr_threshold(np.append(chance[0], rng.uniform(0.3, 0.8, 30)), 0.05)
        < 0.33
    )
    assert np.isfinite([networks.local_fdr_threshold(own, 0.05) for own in chance]).mean() <= 0.1


def test_a_balanced_mixed_model_is_the_paired_t_test():
    rng = np.random.default_rng(0)
    values = rng.normal(0, 3, (12, 1)) + rng.standard_normal((12, 2)) + [0, 1]
    effect, _, p = networks.method_effect(
        values.ravel(), np.tile([0, 1], 12), np.arange(12).repeat(2)
    )
    assert (effect, p) == pytest.approx(
        (np.diff(values).mean(), stats.ttest_rel(*values.T).pvalue), rel=0.01
    )
