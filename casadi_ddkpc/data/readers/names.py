"""What loggers and historians call their columns and their units of time. The patterns match `folded` names."""

import re

from ..channels import split_unit
from .columns import Column

_SECOND = "s|se[ckg]s?|se[ck][ou]nd(?:s|en?|es|er|i|o|y|a|it?)?|segundos?|с|сек(?:унд[аы]?)?|秒"
_UNIT_WORDS = {
    "ns": f"nanos|(?:n|nano)(?:{_SECOND})|нс",
    "us": f"micros|(?:[uµμ]|mi[ck]ro)(?:{_SECOND})|мкс|微秒",
    "ms": f"millis|(?:m|mill?is?)(?:{_SECOND})|мс|毫秒|ミリ秒",
    "s": _SECOND,
    "min": "mins?|minuu?t(?:e[sn]?|os?|i|er|y)?|мин(?:ут[аы]?)?|分钟?",
    "h": "h|hrs?|hours?|std|stunden?|heures?|horas?|or[ae]|uur|uren|timmar|godz(?:iny)?|ч|час(?:ы|ов)?|小时|時間",
    "d": "days?|tage?|jours?|d[ií]as?|giorn[oi]|dagen|дни|天",
}
_ANY_UNIT = "|".join(_UNIT_WORDS.values())
_UNITS = {unit: re.compile(f"{unit}|{words}") for unit, words in _UNIT_WORDS.items()}
_TIME = "zeit|temps|tiempo|tempo|tijd|tid|czas|aika|čas|zaman|время|时间|時間|時刻|시간"
TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|run|sim|test|unix|epoch|date|log)?(?:time(?:stamp|elapsed|string)?)|elapsed"
    rf"|t?stamp|date|epoch|tout|xvalue|zeitstempel|uhrzeit|horodatage|{_TIME})(?:in|en)?(?P<unit>{_ANY_UNIT})?"
)
# These also name temperatures and counters, so they count only if they rise steadily.
SHORT_NAME = re.compile(rf"(?:ts?|times)|t?(?P<unit>{_ANY_UNIT})")
# And these may be anything, so they count only if their steps are even.
LOOSE_NAME = re.compile(
    rf".*(?:time|clock|millis|micros|elapsed|dauer|{_TIME}).*|t(?:now|cur|current|sim|abs|rel|k|log)\w*"
)
COUNTER_NAME = re.compile(r"column0|unnamed:0|index|samples?|step|k|n")
PERIOD_NAME = re.compile(r"ts|dt|(?:sampl(?:e|ing)|horizontal)(?:time|period|interval)|x?increment|deltat")
RATE_NAME = re.compile(r"fs|sampl(e|ing)(rate|frequency)")

# The columns of a file in long format.
TAG_NAME = re.compile(
    r"(?:tag|entity|signal|sensor|channel|var(?:iable)?|(?:data)?point|item|node|object|metric|topic|field|kanal)"
    r"(?:name|id|path)?|name|id|path"
)
VALUE_NAME = re.compile(
    r"(?:var|tag|real|float|double|int|num(?:eric)?|present)?val(?:ue)?s?|state|reading|(?:mess)?wert|valeur|valor|payload"
)
UNIT_NAME = re.compile(r"(?:eng)?units?|unitofmeasure(?:ment)?|uom|einheit")

# Columns that judge another. The name of that one may come first, as the `stem`.
_JUDGING = r"(?P<stem>.*?)(?:{})(?:code|flag|id)?#?\d*"
QUALITY_NAME = re.compile(_JUDGING.format("(?:opc|data)?(?:qualit(?:y|ät|é)|qual|integrity)"))
VALIDITY_NAME = re.compile(_JUDGING.format("(?:is)?(?:valid(?:ity)?|good)"))
DOUBT_NAME = re.compile(_JUDGING.format("(?:is)?(?:invalid|bad|questionable)"))
# These may also name a signal, such as the status of a pump.
STATUS_NAME = re.compile(_JUDGING.format("status|q"))


def folded(name: str) -> str:
    """Return a name without its unit, in lower case, and as one word."""
    return re.sub(r"[\s_.-]+", "", split_unit(name)[0].lower())


def named(pattern: re.Pattern[str], column: Column) -> re.Match[str] | None:
    """Match a pattern against each of a column's names."""
    return next(filter(None, (pattern.fullmatch(folded(name)) for name in (column.name, *column.aliases))), None)


def known_time_unit(word: str) -> str | None:
    """Return the key of `SECONDS_IN` that a word stands for."""
    plain = word.lower().strip(" .").removeprefix("in ")
    return next((unit for unit, pattern in _UNITS.items() if pattern.fullmatch(plain)), None)


def may_be_time(column: Column) -> bool:
    """Tell whether a column holds stamps, or numbers under the name of a time."""
    is_named = named(TIME_NAME, column) or named(SHORT_NAME, column)
    return column.kind == "time" or bool(column.kind == "numeric" and is_named)
