"""The grammar of a unit: multipliers, a prefix, watts or watt-hours, and a period."""

import math
import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    """So many MW, or so many MWh in each slot."""

    megawatts: float
    energy: bool = False

    @property
    def name(self) -> str:
        """Such as kWh, or 10 MW where no prefix fits."""
        base = "Wh" if self.energy else "W"
        for size, prefix in zip(_PREFIXES, ("", "k", "M", "G", "T"), strict=True):
            if math.isclose(self.megawatts, size):
                return prefix + base
        return f"{self.megawatts:.10g} M{base}"


def _either(*patterns: str) -> str:
    return f"(?:{'|'.join(patterns)})"


_PREFIXES = {
    1e-6: "",
    1e-3: "k|kilo|quilo|к|кило|キロ|킬로",
    1.0: "m|m[eé]ga|м|мега|メガ|兆|메가",
    1e3: "g|giga|г|гига|ギガ|吉|기가",
    1e6: "t|tera",
}
_MULTIPLIERS = {
    10: "tens|十",
    100: "hundreds?|百|백",
    1e3: "thousands?|'?000'?s?|tausend|tsd|mille|milliers?|miles|milhares|migliaia|duizend|tusen"
    "|tys|tis|тыс|тысяч\\w*|тис|千|천",
    1e4: "万|萬|만",
    1e5: "lakhs?",
    1e6: "millions?|millionen|millones|milioni|miljoen|mio|mln|млн",
    1e7: "crores?",
    1e8: "億|亿|억",
    1e9: "billions?|milliards?|milliarden|mrd|млрд",
}
_PERIODS = {
    0.25: "quarter[- ]?hour(?:ly)?|qh|viertelstunde|kwartier|quart d'heure",
    0.5: "half[- ]?hour(?:ly)?|hh|halbe stunde|demi-heure",
    1 / 60: "m|mins?|minut[eo][ns]?|мин|分钟?|분",
    1.0: "h|hrs?|hours?|hourly|std|stunden?|heures?|horas?|uur|ч|час|時間|小时",
    24.0: "d|days?|daily|tag|jour|d[ií]a|dag|сут(?:ки)?|日|天",
    0.0: "slot|interval|period",
}
# Letters of scripts that set words apart. In the others, a unit may follow a word directly.
_LETTER = "[a-zà-öø-ÿа-яё]"
_START = rf"(?:(?<!{_LETTER})|(?-i:(?<=[a-z])(?=[kKMG]W)))"
_END = f"(?!{_LETTER})"
_PER = rf"(?:/|\b(?:per|pro|par|por|je|each|every|за){_END}|每|毎)"
_PERIOD = rf"(?P<count>\d+(?:\.\d+)?)?[- ]*(?P<period>{_either(*_PERIODS.values())}){_END}\.?"
_WATTS = (
    rf"(?P<prefix>{_either(*_PREFIXES.values())})[- ]??(?:watts?|w|[vw]atios?"
    r"|ватт|вт|ワット|와트|瓦特?)"
    r"(?P<hours>[-·⋅•*. ]?(?:h|hrs?|hours?|stunden?|heures?|horas?|uur|ч|час\w*|год|[时時시]))?"
    rf"(?:el?|ac|dc)?{_END}"
)
_NUMBER = r"10\^\+?(-?\d\d?)|1e\+?(-?\d\d?)|\d{1,3}(?:[, ']000)+|1(?:\.000)+|\d+(?:[.,]\d+)?"
_WORD = _either(*_MULTIPLIERS.values())
_JOINT = r"[-.\s]*(?:(?:of|de|di|[x×*]) ?)?"

_PER_PERIOD = re.compile(rf"{_PER}\s*{_PERIOD}", re.IGNORECASE)
_DURATION = re.compile(
    rf"(?<![\w:.])(?=\d+[- ]*(?:min|h|分)|half|quarter|\w+ly){_PERIOD}", re.IGNORECASE
)
_FACTOR = re.compile(
    rf"(?:[x×*] ?)?(?:(?P<word>{_WORD})|(?P<number>{_NUMBER})){_JOINT}", re.IGNORECASE
)
_WHOLE = re.compile(rf"(?P<factors>.*?){_START}{_WATTS}", re.IGNORECASE)
_FILLERS = re.compile(
    r"\b(?:in|en|в|avg|average|mean|net|gross|total|actual|real|active|forecast|power|energy|ac|dc"
    r"|onshore|offshore|measured|metered|adjusted|estimated|import|export|values?)\b|[,;:]\s",
    re.IGNORECASE,
)

# A unit in running text, with any words before and after it that may change its size.
# W alone could be west, and counts only after "in".
UNIT_IN_TEXT = re.compile(
    rf"(?:(?<!feed.)\b(?:in|en|в) (?:[^\s,;]+ )??|{_START}(?<!\d)(?:[x×] ?1[\d,.]*{_JOINT}"
    rf"|(?:{_WORD}|10\^\S?\d+|1e\S?\d+){_JOINT}){{1,3}}|{_START}(?!w{_END}))"
    rf"{re.sub(r'[?]P<[a-z]+>', '?:', _WATTS)}(?:\s*{_PER}[^,;]*)?",
    re.IGNORECASE,
)
SCALING = re.compile(
    rf"{_START}(?<![\d,.])(?:{_WORD}(?![^\W\d])|mil\b|[x×*÷] ?10|/ ?10+\b(?!/)|10\^|1e[-+]?\d|"
    r"multipl|scal(?:ed|ing|e factor)|divided|(?:scale|fa[ck]tor|ratio)\W+\d)",
    re.IGNORECASE,
)


def normal(text: str) -> str:
    """Write wide letters, raised digits, other brackets and underscores in the plain way."""
    text = re.sub(r"(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text).replace("**", "^")
    text = unicodedata.normalize("NFKC", re.sub(r"_([Ww])$", r" (\1)", text))
    return " ".join(text.translate(str.maketrans("_−’〔〕【】〈〉{}<>", " -'[][][][][]")).split())


def is_label(phrase: str) -> bool:
    """Tell whether a phrase only qualifies a quantity, as "net" does."""
    return not _FILLERS.sub("", phrase + " ").strip()


def take_periods(text: str) -> tuple[str, set[float], set[float]]:
    """Return the rest of the text, the hours that follow "per" in it, and other spans of time."""
    found = []
    for pattern in (_PER_PERIOD, _DURATION):
        matches = pattern.finditer(text)
        found.append({float(m["count"] or 1) * _look_up(_PERIODS, m["period"]) for m in matches})
        text = pattern.sub(" ", text)
    return text, found[0] - {0}, found[1] - {0}


def size_of(phrase: str) -> Size | None:
    """Return what a phrase such as "thousand kWh" means, or None if a word is not known."""
    match = _WHOLE.fullmatch(_FILLERS.sub(" ", phrase + " ").strip(" .,;:="))
    # mW is a milliwatt, or a slip for MW.
    if not match or _FACTOR.sub("", match["factors"]) or re.search(r"\bmW", phrase):
        return None
    size = _look_up(_PREFIXES, match["prefix"])
    for factor in _FACTOR.finditer(match["factors"]):
        size *= (
            _look_up(_MULTIPLIERS, factor["word"]) if factor["word"] else _value(factor["number"])
        )
    return Size(float(f"{size:.12g}"), bool(match["hours"])) if size else None


def _look_up(table: dict[float, str], word: str) -> float:
    return next(size for size, words in table.items() if re.fullmatch(words, word, re.IGNORECASE))


def _value(number: str) -> float:
    if power := re.fullmatch(r"(?:10\^|1e)(.+)", number, re.IGNORECASE):
        return 10.0 ** int(power[1])
    if re.fullmatch(r"[1-9]\d*(\D000)+", number):
        return float(re.sub(r"\D", "", number))
    return float(number.replace(",", "."))
