"""From a track file to a fitted centreline that has been checked against the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from racing_env.support import checks
from racing_env.track.arcs import Arcs, Floats
from racing_env.track.default_width import fitting_width
from racing_env.track.fitting import fit_survey
from racing_env.track.formats import FORMATS, read_source
from racing_env.track.options import MEANINGS, FileOptions
from racing_env.track.sources.check import check_edges
from racing_env.track.sources.source import Source, position
from racing_env.track.survey import DEFAULT_WIDTH, Survey


class Reading(NamedTuple):
    """A track as `fit_survey` returns it, and what it was made from."""

    centreline: Arcs
    widths: Floats
    notes: list[str]
    source: Source


def read_track(path: Path, options: FileOptions) -> Reading:
    """Read a file of any supported kind."""
    if options.format is not None:
        checks.one_of("format", options.format, (*MEANINGS, *FORMATS))
    with _naming(path):
        source = read_source(path, options)
        survey, assumed = _survey(path, source, options.width)
        centreline, widths, changed = fit_survey(survey, reverse=options.reverse)
        if options.width is None:
            changed += check_edges(
                source.boundary, centreline.pose(centreline.knots[:-1])[0], widths
            )
        elif source.widths is not None:
            changed += check_edges(source.boundary, source.points, source.widths)
    return Reading(centreline, widths, [*source.notes, *assumed, *changed], source)


def _survey(path: Path, source: Source, width: float | None) -> tuple[Survey, list[str]]:
    """Return the source's points with their widths, and a warning if those had to be assumed."""
    count = len(source.points)
    place = source.place or (lambda point: f"{path}, at {position(source.points[point])}")
    survey = Survey(source.points, np.full((count, 2), width or 1.0), np.arange(count), place)
    if width is not None:
        return survey, []
    if source.widths is not None:
        return replace(survey, widths=source.widths), []
    width = fitting_width(survey)
    reason = "" if width == DEFAULT_WIDTH else f", which is too tight for {DEFAULT_WIDTH:g} m"
    return replace(survey, widths=np.full((count, 2), width)), [
        f"found no right and left widths, so the track is {width:g} m wide on each side of the "
        f"line{reason}. Set another with the `width` option"
    ]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Begin each refusal with the file's name, which the geometry does not know."""
    try:
        yield
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path}: {error}") from error
