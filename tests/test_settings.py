import pytest

from bidsapp.errors import UsageError
from bidsapp.settings import Settings, named_settings


@pytest.mark.parametrize(
    "name, value",
    [
        ("duration", float("nan")),
        ("duration", "60"),
        ("depth", -1),
        ("n_sources", 1000.5),
        ("n_sources", True),
        ("leakage_null", "no"),
        ("montage", "laplacian"),
        ("spectral_bands", {"alpha": [13, 8]}),
        ("spectral_bands", {"<b>": [8, 13]}),
        ("fooof_width_hz", 3),
    ],
)
def test_a_wrong_value_is_refused_by_name(name, value):
    with pytest.raises(UsageError, match=f"^{name}: "):
        Settings(**{name: value})


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(UsageError, match="Did you mean 'leakage_null'"):
        named_settings({"leakge_null": False}, "my.toml")


def test_case_and_dashes_do_not_matter():
    assert Settings(**named_settings({"Atlas-State": " N2"}, "my.toml")).atlas.atlas_state == "n2"


def test_settings_survive_their_own_record():
    settings = Settings(spectral_bands={"slow": [1, 7], "fast": [7, 80]})
    assert Settings(**settings.of()) == settings
