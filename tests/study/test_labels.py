"""A label stays text, in a table and in a figure."""

import random

from markdown_it import MarkdownIt

from agents.learned import curve
from agents.study import table
from racing_env.support.plots import save_figure

MARKDOWN = MarkdownIt().enable(["table", "strikethrough"])
PIECES = [*"|*_`\\[]()<>&#~!-+.:1a é", "<b>", "**", "~~", "&amp;", "&#35;", "[a](b)", "__", "1. "]


def labels():
    generator = random.Random(0)
    drawn = ("".join(generator.choices(PIECES, k=generator.randint(1, 7))) for _ in range(1500))
    return ["a|b", "*fast*", "<b>x</b>", r"a\|b", *filter(None, map(str.strip, drawn))]


def shown(tokens):
    """Return the text of each cell or paragraph, with any markup left out."""
    cells = (token.children for token in tokens if token.type == "inline")
    return ["".join(x.content for x in cell if x.type == "text") for cell in cells]


def test_a_markdown_parser_reads_each_cell_as_it_was_given():
    text = table.layout(["<case>", "laps"], [[label, "1"] for label in labels()])
    assert shown(MARKDOWN.parse(text))[::2] == ["<case>", *labels()]


def test_a_note_that_starts_with_a_label_is_a_plain_paragraph():
    notes = [f"{label}: 1 of 2 laps failed" for label in labels()]
    assert shown(MARKDOWN.parse("\n\n".join(map(table._as_line, notes)))) == notes


def test_usual_labels_need_no_escapes():
    label = r"mppi num_samples=64 grip=[0.6, 1] C:\tracks\a.csv"
    assert label in table.layout(["case"], [[label]])


def test_a_legend_shows_dollars_and_underscores(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(curve, "save_figure", lambda figure, *_, **__: figures.append(figure))
    names = [r"$\nonsense$", "_hidden"]
    row = {"cpu_seconds": 1, "finish_rate": 1, "lap_time": 20, "episode_return": 1}
    curve.plot_curves({name: [[row]] for name in names}, tmp_path / "curve.png")
    save_figure(figures[0], tmp_path / "curve.png", dpi=20)  # A formula would fail to parse.
    assert [text.get_text() for text in figures[0].axes[0].get_legend().get_texts()] == names
