"""Prints docs/settings.md: python tools/settings_page.py > docs/settings.md"""

import json
from collections.abc import Iterable

from bidsapp.analyses.registry import every_analysis
from bidsapp.methods.registry import BUILT_IN, method_named
from bidsapp.settings import STAGES, Setting

_HEAD = """# Settings

The defaults follow the papers, but for
[these departures](validation.md#departures-from-the-papers). Put the settings that you change in a
TOML file and pass it with `--config-file`; flags override it. Case and dashes in names do not
matter, and a misspelt name gets a suggestion.

```toml
leakage_null = false
spectral_bands = {slow = [0.5, 8], alpha = [8, 13], fast = [13, 80]}
```

A changed setting redoes only its own stage and those after it. The group level takes the
participants' settings from their results, so it needs only its own.

## The settings that a study chooses

These depend on your recordings and your question. Most studies change nothing else.
"""
_REST = """## The other settings

Change these to repeat a paper, or when a message names one. The measured figures in this manual
hold for their defaults.
"""
_FOR_A_STUDY = (
    "modality",
    "anatomy",
    "eeg_montage",
    "line_hz",
    "highpass_hz",
    "lowpass_hz",
    "duration",
    "during",
    "event_types",
    "spectral_bands",
    "connectivity_bands",
    "save_signals",
    "keep_stages",
)
_SECTIONS = {
    "Opening a recording": ("opening", "brain_states"),
    "Head and forward model": ("head", "forward"),
    "Cleaning": ("cleaning", "length"),
    "Inverse methods": ("sources", "methods", "seeds", "surrogates"),
    "Contacts and reference iEEG": ("contacts", "atlas", "ieeg"),
    "Spectra and connectivity": ("measures", "parcels", "output"),
    "Group statistics": ("group",),
    "Single analyses": ("whole", "events", "spikes", "networks", "spiking", "states", "analyses"),
}


def _declared() -> dict[str, list[Setting]]:
    """By stage, and those of the methods and of the analyses."""
    owners = {"methods": map(method_named, BUILT_IN), "analyses": every_analysis()}
    return {name: stage.declarations() for name, stage in STAGES.items()} | {
        name: list(dict.fromkeys(setting for owner in own for setting in owner.settings))
        for name, own in owners.items()
    }


def _row(setting: Setting) -> str:
    default = f"`{json.dumps(setting.default)}`"
    if setting.name.endswith("_bands"):
        default = ", ".join(f"{name} {low:g}-{high:g}" for name, low, high in setting.default)
    allowed = setting.allowed
    is_range = allowed and not isinstance(allowed[0], str)
    limits = " to ".join(f"{edge:.10g}" for edge in allowed) if is_range else ", ".join(allowed)
    return f"| `{setting.name}` | {default} | {limits} | {setting.help} |"


def _table(settings: Iterable[Setting]) -> list[str]:
    return ["| name | default | allowed | meaning |", "|---|---|---|---|", *map(_row, settings), ""]


def page() -> str:
    """The whole text of docs/settings.md."""
    declared = _declared()
    by_name = {setting.name: setting for own in declared.values() for setting in own}
    lines = [_HEAD, *_table(by_name.pop(name) for name in _FOR_A_STUDY), _REST]
    for title, parts in _SECTIONS.items():
        names = [setting.name for part in parts for setting in declared[part]]
        lines += [f"### {title}\n", *_table(by_name.pop(name) for name in names if name in by_name)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
