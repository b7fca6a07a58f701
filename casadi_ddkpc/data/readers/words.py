"""The words that loggers and historians write into cells."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}

MISSING = _any_of(
    "",
    r"[-–—?.]|-{2,3}",
    r"n/?a|nat|null|none|missing|unknown",
    r"[+-]?(?:nan|inf|infinity)|-?1[.,]#[a-z]+0*",
    r"#(?:n/a|nv|div/0!|value!|ref!|num!|null!|name\?)",
)

# These are searched for within a cell. They stand in the place of a value, or in a quality column beside it.
BAD = _any_of(
    r"(?<![a-z])(?:bad|uncertain|questionable|doubtful|invalid|stale|unavailable|schlecht|unsicher|ungültig)",
    r"\b(?:err|errors?|fault|fail(?:ed|ure)?|time ?out|fehler|störung)\b",
    r"\b(?:down|off-?line|shut(?:down)?|disabled|disconnected|not connect|out of serv|scan off|calc off)",
    r"\b(?:no|not) (?:data|good|result|sample|value|signal|available)",
    r"\b(?:over|under|out of) ?range|\boverflow",
    r"^(?:pt created|configure|[#*?]{3,})$",
)
GOOD = _any_of(r"\W*(?:good|ok|valid|gut)\W*|good(?:[\W_].*|(?-i:[A-Z]).*)")

# What a row below the data starts with, if it sums them up.
SUMMARY = _any_of(r"\s*(?:grand total|totals?|sum|mean|average|avg)\W*")

UNIT = _any_of(
    r"[(\[].*[)\]]|.*[%°/^²³].*|-|1|units?",
    r"sec(?:ond)?s?|min|h",
    r"deg ?[CFK]?|[CFK℃℉]|rpm|psi[ag]?|ppm|pct|percent|volts?|cfm|gpm",
    r"[nuµμmckM]?(?:s|m|g|l|V|A|W|Wh|N|Nm|J|Pa|Hz|bar|rad|ohm)",
)

# English and German first. The rest are the French, Spanish, Italian, Portuguese and Dutch ones that differ.
MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[eé]v",
    "m[aä]r|mrz|mrt",
    "apr|a[vb]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "sep|set",
    "o[ckt]t|out",
    "nov",
    "d[eé]c|dez|dic",
)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\.?"
