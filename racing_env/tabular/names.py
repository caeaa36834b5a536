"""Taking a column's name apart into its words and its unit."""

import functools
import re
import unicodedata
from typing import NamedTuple

from racing_env.tabular.units import find_unit

BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_GREEK = {"β": "beta", "δ": "delta", "θ": "theta", "φ": "phi", "ψ": "psi", "ω": "omega"}
_GREEK |= {"Ψ": "psi", "Ω": "omega", "\N{COMBINING DOT ABOVE}": "dot"}
_SPELT_OUT = str.maketrans({letter: f" {word} " for letter, word in _GREEK.items()})
_NO_UNIT = {"", "-", "--", "none", "null", "n/a", "unitless"}
_LONGEST = 300


class Name(NamedTuple):
    """A name's lower-case words, and its unit, which is empty if it gives none."""

    words: tuple[str, ...]
    unit: str


def parse_name(name: str) -> tuple[tuple[str, ...], str]:
    """Return a column name's lower-case words and its bracketed unit, if it has one.

    `"YawRate [rad/s]"` gives `(("yaw", "rate"), "rad/s")`.
    """
    name = unicodedata.normalize("NFKC", name)
    # Of several brackets, as in "Speed (GPS) [mph]", some may hold a remark.
    units = [unit.strip().lower() for unit in BRACKETED.findall(name)][::-1] or [""]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", BRACKETED.sub(" ", name))
    return tuple(re.findall(r"[^\W_]+", spaced.lower())), next(filter(find_unit, units), units[0])


@functools.lru_cache(maxsize=4096)
def readings(name: str) -> tuple[Name, ...]:
    """Return the ways to read a name: with all its words, then with its last ones as a unit.

    Only the caller can tell that "yaw_rate_deg_s" ends in a unit and that "brake_bar" may not.
    A known unit in brackets overrules one at the end.
    """
    # An index is no unit, and RaceChrono ends a name with its source, as in "Speed (m/s) *obd".
    name = re.sub(r"(?<! )\[\d+\]$", " entry", re.sub(r" \*\w+$", "", name[:_LONGEST]))
    words, unit = parse_name(unicodedata.normalize("NFKC", name).translate(_SPELT_OUT))
    unit = "" if is_blank_unit(unit) else unit
    found, stated = [Name(words, unit)], find_unit(unit)
    for cut in range(len(words) - 1, max(len(words) - 4, 0), -1):
        ending = "/".join(word for word in words[cut:] if word != "per")
        # "x_in" is on the inner edge more often than it is in inches, and "x_1" is the first x.
        meant = find_unit(ending) if ending not in ("in", "1") else None
        if meant and (not stated or stated.quantity == meant.quantity):
            found.append(Name(words[:cut], unit if stated else ending))
    return tuple(found)


def without_unit(name: str) -> str:
    """Return a name as a user would type it, without the brackets at its end."""
    return re.sub(r"\s*[\[(].*[\])]$", "", name[:_LONGEST])


def is_blank_unit(text: str) -> bool:
    """Tell whether a text stands in the place of a unit to say that there is none."""
    return text.strip("[]() ").lower() in _NO_UNIT
