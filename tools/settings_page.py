"""Prints docs/settings.md: python tools/settings_page.py > docs/settings.md"""

import json
from collections.abc import Iterator

from bidsapp.analyses.registry import every_analysis
from bidsapp.methods.registry import BUILT_IN, method_named
from bidsapp.settings import Setting, shared_fields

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
    "Sleep stages and other states": ("during",),
    "Atlas": ("atlas",),
    "Inverse methods": ("methods", "null"),
    "Spectra, connectivity and what is saved": ("measures", "output"),
    "Statistics": ("group",),
    "A person's own iEEG": ("ieeg",),
    "Spikes, networks and states": (
        "whole",
        "events",
        "spikes",
        "networks",
        "spiking",
        "states",
        "analyses",
    ),
}


def _settings(stage: str) -> Iterator[Setting]:
    """The fields of that stage; or what the methods or the analyses declare."""
    owners = {"methods": map(method_named, BUILT_IN), "analyses": every_analysis()}.get(stage, ())
    yield from dict.fromkeys(setting for owner in owners for setting in owner.settings)
    for spec in shared_fields():
        if spec.metadata["stage"] == stage:
            yield Setting(spec.name, spec.default, spec.metadata["help"], spec.metadata["allowed"])


def page() -> str:
    lines = [_HEAD]
    for title, stages in _SECTIONS.items():
        lines += [f"## {title}\n", "| name | default | allowed | meaning |", "|---|---|---|---|"]
        for spec in (spec for stage in stages for spec in _settings(stage)):
            value, allowed = spec.default, spec.allowed
            shown = f"`{json.dumps(value)}`"
            if spec.name.endswith("_bands"):
                shown = ", ".join(f"{name} {low:g}-{high:g}" for name, low, high in value)
            numeric = allowed and not isinstance(allowed[0], str)
            limits = (
                " to ".join(f"{edge:.10g}" for edge in allowed) if numeric else ", ".join(allowed)
            )
            lines.append(f"| `{spec.name}` | {shown} | {limits} | {spec.help} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
