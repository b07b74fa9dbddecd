"""The keywords that say how wells are read: of `read_wells`, of the commands and of [wells]."""

from pathlib import Path

from lithogen import keywords
from lithogen.keywords import FILE, FLAG, NUMBER, PAIRS, WORD, Form, Group, Keyword, choice

_FILES = Form(FILE.hint, {"type": Path, "action": "append"}, is_path=True)
_MARKERS = Form(float | str | list, {"nargs": "+"})
_UNIT = Form(str, {"choices": ("m", "ft")})
_SWITCH_OFF = Form(bool, {"action": "store_false", "default": None})
_CRS = Form(str | int)
_PROJECT = "take positions to EPSG:32632, say, or to utm (default: the grid's system)"
_ROLES = (
    "by name or number: x, y, z, top, base, datum, well, zone, and facies, or value, low and high, "
    "or red, green and blue"
)
_DATUM = "the elevation that depths are measured from (default: the files' level, or else 0)"
_BAD_ROWS = "leave the tables' bad rows out; trim does too, but shortens intervals that overlap"

ROWS = Group("tables", (Keyword("bad_rows", choice("refuse", "skip", "trim"), None, _BAD_ROWS),))
"""What holds for every table of a command, whether or not it reads wells."""
PARSING = Group(
    "wells",
    (
        Keyword("collars", FILE, "FILE", "each hole's x, y and elevation"),
        Keyword("survey", _FILES, "FILE", "each hole's angles or positions; may be repeated"),
        Keyword("columns", PAIRS, "ROLE=NAME", _ROLES),
        Keyword("depth", keywords.TWO_NUMBERS, ("TOP", "BASE"), "keep only these depths"),
        Keyword("z_is", choice("depth", "elevation"), None, "default: by the column's name"),
        Keyword("datum", NUMBER, "Z", _DATUM),
        Keyword("depth_unit", _UNIT, None, "of depths and elevations that state no known unit"),
        Keyword("grid_unit", _UNIT, None, "of the grid's z, to convert the wells to"),
        Keyword("project", _CRS, "CRS", _PROJECT),
        Keyword(
            "project_from", _CRS, "CRS", "the system of the tables' x and y, if not the grid's"
        ),
        *ROWS,
        Keyword("missing", _MARKERS, "VALUE", "markers, in place of -999 and its kin"),
        Keyword("decimal", choice(".", ","), "MARK", "where the file does not show it"),
        Keyword("encoding", WORD, "NAME", "of text that is neither Unicode nor Windows-1252"),
        Keyword("sheet", WORD, "NAME", "of a workbook"),
    ),
)
"""What `parse_wells` needs to read the files. It holds for every zone."""
BLOCKING = Group(
    "wells on the grid",
    (
        Keyword("facies", PAIRS, "YOURS=CODE", "such as sand=1 coal=skip; '*' is all others"),
        Keyword("intervals", PAIRS, "WORD=LOW:HIGH", "for a continuous model, such as water=150:"),
        Keyword("skip_outside", FLAG, None, "leave out points outside the grid"),
        Keyword("fill", _SWITCH_OFF, None, "leave free the cells between samples", "--no-fill"),
        Keyword("by_zone_log", FLAG, None, "stretch the logs so that their picks fit the zones"),
        Keyword("conflicts", choice("vote", "free"), None, "where logs disagree in one cell"),
    ),
)
"""What puts the wells in one model's terms and one grid's cells."""
WELLS = (PARSING, BLOCKING)
