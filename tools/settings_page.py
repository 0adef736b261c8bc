"""Prints docs/settings.md: python tools/settings_page.py > docs/settings.md"""

import json
from dataclasses import fields

from bidsapp.settings import Settings

_HEAD = """# Settings

The defaults follow the papers, but for [these departures](validation.md#departures-from-the-papers). Put the settings
that you change in a TOML file and pass it with `--config-file`; flags override it. Case and dashes in names do not
matter, and a misspelt name gets a suggestion.

```toml
leakage_null = false
spectral_bands = {slow = [0.5, 8], alpha = [8, 13], fast = [13, 80]}
```

A changed setting redoes only the results that it touches. The group level takes the participants' settings from their
results, so it needs only its own.
"""
_SECTIONS = {
    "Recording, head model and projection": ("signal",),
    "Atlas": ("atlas",),
    "Inverse methods": ("wmem", "mne", "lcmv", "null"),
    "Spectra and connectivity": ("measures",),
    "Statistics": ("group",),
    "A person's own iEEG": ("ieeg",),
    "Spikes, networks and states": ("whole", "events", "spikes", "networks", "spiking", "states"),
}


def page() -> str:
    lines, defaults = [_HEAD], Settings().of()
    for title, stages in _SECTIONS.items():
        lines += [f"## {title}\n", "| name | default | allowed | meaning |", "|---|---|---|---|"]
        for spec in (spec for stage in stages for spec in fields(Settings) if spec.metadata["stage"] == stage):
            value, allowed = defaults[spec.name], spec.metadata["allowed"]
            shown = f"`{json.dumps(value)}`"
            if spec.name.endswith("_bands"):
                shown = ", ".join(f"{name} {low:g}-{high:g}" for name, low, high in value)
            numeric = allowed and not isinstance(allowed[0], str)
            limits = " to ".join(f"{edge:.10g}" for edge in allowed) if numeric else ", ".join(allowed)
            lines.append(f"| `{spec.name}` | {shown} | {limits} | {spec.metadata['help']} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
