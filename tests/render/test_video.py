import sys
import tracemalloc

import numpy as np
import pytest

from racing_env.render import VideoWriter
from tests.render.helpers import read_video

COLOURS = [(200, 30, 40), (20, 180, 60), (30, 40, 220), (128, 128, 128)]


def frames(count=4, size=(48, 64)):
    return (np.full((*size, 3), COLOURS[number % 4], np.uint8) for number in range(count))


def record(path, pictures, fps=20):
    with VideoWriter(path, fps) as video:
        for picture in pictures:
            video.write(picture)


@pytest.mark.parametrize("name", ["lap.mp4", "new/lap.gif", "-a: 100%d 'b'.GIF", "-c:d é.mp4"])
def test_frames_come_back_in_order_in_colour_and_on_time(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    record(name, frames(8))
    read, facts = read_video(tmp_path / name)
    np.testing.assert_allclose(read, list(frames(8)), atol=4)
    assert facts["duration"] == pytest.approx(0.4)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]


def test_an_mp4_of_odd_size_is_padded(tmp_path):
    record(tmp_path / "lap.mp4", frames(size=(47, 63)))
    assert read_video(tmp_path / "lap.mp4")[0].shape == (4, 48, 64, 3)


def test_a_fast_gif_drops_frames_to_keep_its_pace(tmp_path):
    record(tmp_path / "lap.gif", frames(40), fps=200)
    read, facts = read_video(tmp_path / "lap.gif")
    assert (len(read), facts["duration"]) == (10, pytest.approx(0.2))


@pytest.mark.parametrize("name", ["lap.mp4", "lap.gif"])
def test_frames_are_not_kept(tmp_path, name):
    tracemalloc.start()
    record(tmp_path / name, frames(100, (180, 320)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 180 * 320 * 3


@pytest.mark.parametrize(
    ("pictures", "message"),
    [
        ([], "no frames"),
        ([None], "rgb_array"),
        ([*frames(), np.zeros((48, 64, 3))], "uint8"),
        ([*frames(), *frames(size=(50, 64))], "the first had"),
    ],
)
def test_a_failure_leaves_the_old_file(tmp_path, pictures, message):
    path = tmp_path / "lap.mp4"
    path.write_text("old")
    with pytest.raises(ValueError, match=message):
        record(path, pictures)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("count", [1, 200])
def test_a_failure_of_ffmpeg_is_reported(tmp_path, monkeypatch, count):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", sys.executable)  # It refuses ffmpeg's options.
    with pytest.raises(OSError, match=r"cannot write .*lap\.mp4: Unknown option"):
        record(tmp_path / "lap.mp4", frames(count))
    assert not list(tmp_path.iterdir())


def test_a_bad_name_is_refused_before_any_frame(tmp_path):
    with pytest.raises(ValueError, match=r"\.mp4 or \.gif"):
        VideoWriter(tmp_path / "lap.avi", 20)
    (tmp_path / "lap.gif").mkdir()
    with pytest.raises(OSError, match="folder"):
        VideoWriter(tmp_path / "lap.gif", 20).__enter__()
