"""Columns laid out as data loggers export them."""


def _lines(rows, quote=""):
    return "".join(",".join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in rows)


def racechrono(names, units, rows):
    title = (
        "This file is created using RaceChrono v9\nFormat,3\nCreated,22/02/2026,10:00\nNote,\n\n"
    )
    sources = ["", *(["100: gps", "calc", "200: obd"] * len(names))][: len(names)]
    return title + _lines([names, units, sources, *rows])


def aim(names, units, rows):
    laps = ["Beacon Markers", *(61.5 * lap for lap in range(1, len(names)))]
    title = [["Format", "AiM CSV File"], ["Sample Rate", 20], laps, ["Segment Times", "1:01.5"]]
    numbers = range(1, len(names) + 1)
    return _lines([*title, [], names, names, units, numbers, [], *rows], '"')


def motec(names, units, rows):
    title = [
        ["Format", "MoTeC CSV File", "", "", "Workbook", ""],
        ["Venue", "Ring", "", "", "Worksheet", "Laps"],
        ["Sample Rate", "20.000", "Hz", "", "End Time", "61.500", "s"],
        ["Beacon Markers", "61.5 123.0"],
    ]
    return _lines([*title, [], [], names, units, [], [], *rows], '"')


LAYOUTS = {"RaceChrono": racechrono, "AiM": aim, "MoTeC": motec}


def vbo(seconds, degrees, kmh, heading, added=None):
    """Return a Racelogic file. The keys of `added` are a name and a unit."""
    added = added or {}
    names, units = ([key.partition(" ")[part] for key in added] for part in (0, 2))
    titles = ["satellites", "time", "latitude", "longitude", "velocity kmh", "heading", *names]
    lines = ["File created on 31/07/2026 at 09:55:20", "", "[header]", *titles, ""]
    lines += ["[channel units]", *units, "", "[comments]", "Log Rate (Hz) : 20.00", ""]
    lines += ["[laptiming]", "Start +00058.1 +03119.1 +00058.2 +03119.2 ¬ Start / Finish", ""]
    lines += ["[column names]", " ".join(["sats time lat long velocity heading", *names]), "[data]"]
    for time, place, *rest in zip(seconds, degrees, kmh, heading, *added.values(), strict=True):
        clock = f"{time // 3600 % 24:02.0f}{time // 60 % 60:02.0f}{time % 60:05.2f}"
        minutes = f"{60 * place.imag:+013.6f} {-60 * place.real:+013.6f}"
        lines.append(" ".join(["137", clock, minutes, *(f"{x:+.6E}" for x in rest)]))
    return "\n".join(lines) + "\n"
