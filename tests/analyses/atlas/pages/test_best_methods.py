from bidsapp.analyses.atlas.pages.best_methods import Contest


def test_only_a_method_that_beat_chance_is_best_and_ties_are_shared():
    scores = {"wmem": 0.9, "mne": 0.801, "lcmv": 0.804, "eloreta": 0.7}
    assert Contest("alpha", scores, ["mne", "lcmv", "eloreta"]).best == ["mne", "lcmv"]
    assert Contest("alpha", scores, []).best == []


def test_a_method_that_the_sensors_match_is_not_best():
    scores = {"wmem": 0.9, "mne": 0.8}
    assert Contest(
        "alpha", scores, ["wmem", "mne"], baselines={"sensors": 0.85, "gradient": 0.5}
    ).best == ["wmem"]
    assert (
        Contest(
            "alpha", scores, ["wmem", "mne"], baselines={"sensors": 0.5, "gradient": 0.901}
        ).best
        == []
    )
