"""What a column's name says of its role."""

import re
from collections.abc import Iterator

from cpueflow.data.read.table import fold

BLUE_SHARK = "bsh(n|no|num|count)?|.*bluesharks?.*|prionaceglauca"
TUNAS = "alb|bet|yft|sbt|sbf|bft|pbf|albacore|bigeye|yellowfin"
_TAG = "(id|code|cd|name|nm|no|num|nbr|number|key)"
_FISH = "(fish|shark|tuna|marlin|individual|specimen|animal)s?"
_WHEN = "(start|begin|set|mid)"
_DEGREES = f"(c?[0-9]+|d|dd|(dec|deg|short|{_WHEN}).*)?"
# For each role, patterns of folded headers, the surest first.
PATTERNS = {
    "effort": ["effort|hooks", "hooksobserved", "(n|no|num|number|total)(of)?hooks|hooks?(count|set|no|num|number|n)",
               "anzuelos", "effective.*", "areaswept", ".*(total|observed).*hook.*",
               ".*hooks.*|.*hook(count|no|num|number)|effort.*", "sets|days.*"],
    "date": ["date", "(set|fishing|haul|operation)date|dateof.*|fecha", ".*date"],
    "year": ["year", "yy|yyyy|yr|yearc|ano|annee|.*year"],
    "month": ["month", "mm|mon|mes|mois"],
    "quarter": ["quarter", "qtr|qq|trimestre"],
    "lon": ["lon|long|longitude", "(mid|set)long?(?!line).*", f"{_WHEN}*long?{_DEGREES}|.*longitude.*"],
    "lat": ["lat|latitude", "(mid|set)lat.*", f"{_WHEN}*lat{_DEGREES}|.*latitude.*"],
    "vessel": ["vessel", f"(vessel|boat|ship){_TAG}?|nameofvessel|callsign|buque|barco|navire",
               f".*(vessel|boat){_TAG}|(ves{{1,2}}|vsl|fv){_TAG}|ircs|imo|mmsi", "flag(code|id)?"],
    "trip": ["trip", f"(trip|cruise|voyage){_TAG}?|marea"],
    "hbf": ["hbf", "hpb|nhbf|hooks(between|per)(float|basket)s?"],
    "vessel_class": ["vesselclass", "(vessel)?(size|tonnage)class"],
    "target_group": ["targetgroup", "target(species)?"],
    "area": ["area", "region|zone|(fishing|stat|statistical)area"],
    "gear": ["gear", "gear(type|code)"],
    "lightsticks": ["lightsticks", "(n|no|number)(of)?lightsticks?|lightsticks?count"],
    "experiment": ["experiment", "experimental"],
    "catch": ["catch", BLUE_SHARK, "(total)?catch.*|captura.*", "swo|swordfish", TUNAS,
              ".*(catch|caught|kept|retained).*", f".*{_FISH}(count|number|num|no|n)?",
              ".*count|number.*|density|.*weight.*"],
    "swordfish": ["swordfish", "swo"],
}  # fmt: skip

_GEAR = (
    "hook|float|basket|buoy|line|branchline|mainline|gangion|snood|hachi|trap|pot|bait|baited|light|lightstick|gear|"
    "sinker|leader|tori|magazine|section|tub|panel|gillnet|pole|rod|reel|jig|lure|dropper|swivel|clip|anchor|beacon|"
    "string|set|haul|tow|station|trip|vessel|boat|crew|observer|day|hour|row|record|sample"
)
_NO_AMOUNT = "id|code|key|date|year|month|unit|type|depth|size|length"
# Words that rule a column out, even if its name fits a pattern.
_NOT = {
    "catch": f"{_NO_AMOUNT}|rate|per|cpue|percent|ratio",
    "effort": f"{_NO_AMOUNT}|between|per|float|basket|spacing|ineffective|empty|bait|baited|lost|broken|missing|bent",
    "date": "update|updated|modified|created|entry|load",
}


def candidates(role: str, headers: list[str]) -> Iterator[str]:
    """The headers that may hold the role, the likeliest first."""
    for pattern in PATTERNS[role]:
        for header in headers:
            # A bare count may be of anything, and a logbook counts much gear.
            gear = pattern == PATTERNS["catch"][-1] and counts_gear(header)
            if re.fullmatch(pattern, fold(header)) and not gear and not _has_word(header, _NOT.get(role)):
                yield header


def counts_gear(header: str) -> bool:
    """A skate is a length of groundline, unless the name has more to it, as in longnose_skate_count."""
    bare = re.fullmatch(
        f"(n|no|num|number|total)?(of)?({_GEAR}|skate|net(?!weight))s?(count|number|weight|set|hauled)?", fold(header)
    )
    return bool(bare) or _has_word(header, _GEAR) or "hook" in fold(header)


def _has_word(header: str, words: str | None) -> bool:
    own = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header)
    return words is not None and any(re.fullmatch(f"({words})s?", word.lower()) for word in own)
