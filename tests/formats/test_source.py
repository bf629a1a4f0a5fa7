import os
import select
import threading

import numpy as np
import pytest

from streamphase.formats.bytes import source
from streamphase.formats.bytes.source import Source
from streamphase.runtime.threads import Threads


class DeafToClosing:
    """`poll` as on macOS, which reports a named pipe's data and never its end."""

    def __init__(self, real=select.poll):
        self._real, self._silences = real(), 0
        self.register = self._real.register

    def poll(self, milliseconds):
        events = [event for event in self._real.poll(milliseconds) if event[1] & select.POLLIN]
        self._silences += not events
        assert self._silences < 10_000, "it would wait for ever"
        return events


@pytest.mark.parametrize("poll", [select.poll, DeafToClosing])
def test_the_end_of_a_named_pipe_is_seen_and_a_pause_is_not_taken_for_it(
    tmp_path, monkeypatch, poll
):
    monkeypatch.setattr(select, "poll", poll)
    monkeypatch.setattr(source, "PATIENCE", 0.01)
    os.mkfifo(path := tmp_path / "pipe")
    writers = []
    opening = threading.Thread(target=lambda: writers.append(os.open(path, os.O_WRONLY)))
    opening.start()
    with Source.open(path) as pipe:
        opening.join()
        buffer = np.empty(10, np.uint8)
        assert pipe.read_into(buffer) is None
        os.write(writers[0], b"abc")
        os.close(writers[0])
        assert pipe.peek(5) == b"abc"
        assert [pipe.read_into(buffer) for _ in range(2)] == [3, 0]
        assert os.get_blocking(pipe.descriptor)


@pytest.mark.parametrize("count", [1, 2, 16])
def test_a_pipe_that_is_read_ahead_loses_nothing_and_tells_of_its_pauses(monkeypatch, count):
    monkeypatch.setattr(source, "PATIENCE", 0.01)
    monkeypatch.setenv("STREAMPHASE_BATCH_BYTES", "7")
    reader, writer = os.pipe()
    with Threads(count) as threads, Source(reader, "pipe") as pipe:
        chunks = pipe.chunks_ahead(threads)
        assert next(chunks) is None
        os.write(writer, text := bytes(range(200)))
        os.close(writer)
        assert b"".join(bytes(chunk) for chunk in chunks if chunk is not None) == text


def test_no_thread_goes_on_reading_a_pipe_that_was_left_early(monkeypatch):
    monkeypatch.setattr(source, "PATIENCE", 0.01)
    reader, writer = os.pipe()
    before = set(threading.enumerate())
    with Threads(2) as threads, Source(reader, "pipe") as pipe:
        chunks = pipe.chunks_ahead(threads)
        assert next(chunks) is None
        assert set(threading.enumerate()) - before
    os.close(writer)
    assert not set(threading.enumerate()) - before
