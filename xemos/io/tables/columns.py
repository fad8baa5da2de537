"""Tell from a table's header what each column is."""

import re
from collections.abc import Iterable, Sequence

from xemos.conventions import roles, vocabulary
from xemos.conventions.roles import Names
from xemos.conventions.vocabulary import COORDINATES, LATITUDES, LONGITUDES, OTHER_IDS, SITE_IDS

ALTITUDES = ("altitude", "alt", "elevation", "elev", "station_altitude", "station_height")
PLACES = (*LATITUDES, *LONGITUDES, *ALTITUDES)
# By role, the groups of names to try in turn.
_KEYS = {
    "issue_time": [COORDINATES["issue_time"].all_names | {"init_date", "issue_date", "issued"}],
    "lead_time": [COORDINATES["lead_time"].all_names],
    "time": [
        {"valid_time", "validtime", "validity_time", "valid", "valid_date"},
        {"datetime", "date_time", "timestamp"},
        {"date", "datum", "mess_datum", "fecha"},
        {"time", "unixtime"},
    ],
    "member": [COORDINATES["member"].all_names],
    "site": [*({name} for name in SITE_IDS), {"location"}, {"stn", "stations_id"}],
    "clock": [{"time", "hour", "hr", "hh", "zeit", "uhrzeit"}],
    "zone": [{"tz", "timezone", "time_zone"}],
    **{part: [{part}] for part in ("year", "month", "day", "minute")},
}
_KNOWN = {name for groups in _KEYS.values() for group in groups for name in group}
_LIKE_A_TIME = re.compile(r"(.*_)?(date|time|datetime|timestamp)(_.*)?")
_WITH_UNITS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_WEATHER = {name for rule in vocabulary.VARIABLES.values() for name in rule.all_names}


def split_units(header: str) -> tuple[str, str]:
    """'wind [kt]' is 'wind' in 'kt'."""
    found = _WITH_UNITS.fullmatch(header := " ".join(header.split()))
    return (found[1], found[2].strip()) if found else (header, "")


def plain(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


def count_keys(cells: Iterable[str], names: Names) -> int:
    """How much a row looks like the header."""
    own = [split_units(cell)[0] for cell in cells]
    return sum(x in names.values() or plain(x) in _KNOWN or is_weather(x, {}) for x in own)


def is_weather(name: str, names: Names) -> bool:
    """Whether a column is surely one of forecasts or observations."""
    lower = plain(name)
    return name in names.values() or lower in _WEATHER or is_observed(lower)


def is_observed(name: str) -> bool:
    return name in vocabulary.BARE_OBSERVATIONS or bool(vocabulary.OBSERVATION_MARKS.search(name))


def is_spelling_of_role(name: str) -> bool:
    return plain(name) in _KNOWN or plain(name) in (*_WEATHER, *PLACES)


def is_id(name: str) -> bool:
    return bool(OTHER_IDS.fullmatch(plain(name))) or plain(name) in SITE_IDS


def find_keys(columns: Sequence[str], names: Names) -> dict[str, str]:
    """The columns that say when, where and of which member a row is."""
    keys = {role: names[role] for role in _KEYS if names.get(role) in columns}

    def seek(role: str, groups: Iterable[set[str]]) -> None:
        rest = [name for name in columns if name not in keys.values()]
        tests = [lambda name, group=group: plain(name) in group for group in groups]
        if role not in keys and (name := roles.choose(role, role.replace("_", " "), rest, *tests)):
            keys[role] = name

    for role, groups in _KEYS.items():
        if role != "clock":
            seek(role, groups)
    if plain(keys.get("time")).startswith("valid") and "lead_time" in keys:
        seek("issue_time", [{"time"}])  # As cfgrib has it.
    in_parts = {"year", "month", "day"} <= keys.keys()
    if in_parts and plain(keys.get("time")) == "time":
        keys["clock"] = keys.pop("time")
    if not in_parts and not {"time", "issue_time"} & keys.keys():
        seek("time", [{plain(x) for x in columns if _LIKE_A_TIME.fullmatch(plain(x))}])
    seek("clock", _KEYS["clock"])
    ids = [name for name in columns if is_id(name) and name not in keys.values()]
    if ids and "site" not in keys:
        keys["site"] = min(ids, key=lambda name: "name" in name.lower())
    unused = ("year", "month", "day") if "time" in keys or not in_parts else ()
    return {role: name for role, name in keys.items() if role not in unused}
