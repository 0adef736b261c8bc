from bidsapp.analyses.atlas.best_methods import Contest


def test_only_a_method_that_beat_chance_is_best_and_ties_are_shared():
    scores = {"wmem": 0.9, "mne": 0.801, "lcmv": 0.804, "eloreta": 0.7}
    assert Contest("alpha", scores, ["mne", "lcmv", "eloreta"]).best == ["mne", "lcmv"]
    assert Contest("alpha", scores, []).best == []
