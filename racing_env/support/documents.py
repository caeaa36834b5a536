"""Loading JSON, YAML and XML as plain data, within limits, running and fetching nothing."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

from racing_env.support.extras import require
from racing_env.support.text import read_lines

MAX_JSON_BYTES = MAX_XML_BYTES = 20_000_000
MAX_YAML_BYTES = 2_000_000
MAX_YAML_VALUES = 500_000  # with each alias counted as the values that it stands for
MAX_DEPTH = 40
_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)
_TOO_DEEP = f"the file is nested deeper than the limit of {MAX_DEPTH} levels"


def load_json(path: Path) -> Any:
    """Return the content of a JSON file."""
    try:
        return json.loads(_COMMENT.sub("", read_text(path, MAX_JSON_BYTES)), parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except RecursionError as error:
        raise ValueError(_TOO_DEEP) from error


def load_yaml(path: Path) -> Any:
    """Return the content of a YAML file, with every value as text.

    Tags have no effect, and numbers such as 1e-3 and keys such as `y` mean what they seem to.
    """
    yaml = require("yaml", "formats")
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    # OpenCV writes a first line that is not YAML, and word processors put in no-break spaces.
    text = re.sub(r"\A%YAML:.*", "", read_text(path, MAX_YAML_BYTES)).replace("\xa0", " ")
    try:
        _check_size(yaml, yaml.parse(text, loader))
        documents = [document for document in yaml.load_all(text, loader) if document]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise ValueError(f"{where}: not valid YAML: {cause}") from error
    return documents[0] if len(documents) == 1 else documents


def parse_xml(text: str) -> Element:
    """Return the root of an XML document that declares no entities. Tags lose their namespaces."""
    # Expat would take text with zeros between its characters for UTF-16.
    if "<!ENTITY" in text.replace("\0", ""):
        raise ValueError("the XML declares entities, which are not read; remove them")
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        raise ValueError(f"not valid XML: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, whatever its encoding, without the fence of a Markdown block."""
    return "\n".join("" if line.startswith("```") else line for line in read_lines(path, max_bytes))


def to_number(value: Any) -> float:
    """Return a value of a document as a number, or NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")


def _check_size(yaml: Any, events: Iterable[Any]) -> None:
    """Refuse a document that is too deep, or that its aliases would blow up, before building it."""
    count = 0
    sizes: dict[str, int] = {}
    opened: list[tuple[str, int]] = []
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = MAX_YAML_VALUES  # An alias of a value within itself has no end.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if count > MAX_YAML_VALUES:
            raise ValueError(f"more than the limit of {MAX_YAML_VALUES:,} YAML values")
