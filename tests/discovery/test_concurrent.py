"""The validation in its own thread, with a stand-in for `validate`."""

import threading
from contextlib import closing

import pytest

from fastbvs import FastbvsWarning, InputError
from fastbvs.discovery.concurrent import ConcurrentValidation
from fastbvs.discovery.folder import Folder
from fastbvs.discovery.record import FolderRecord, read_record
from fastbvs.errors import warn

WAIT = 60  # seconds, after which a test fails and does not hang


def test_only_the_caller_writes_and_speaks(tmp_path):
    folder, shown = Folder(tmp_path, FolderRecord(1, {})), []
    folder.keep_fold("old", {"a": 1})

    def validate(store, progress, turns, stop):
        assert turns.acquire(timeout=WAIT)
        store["new"] = {"a": store.get("old")["a"] + 1}
        progress(2, 2)
        warn("It is odd.")
        return "the validation"

    beside = ConcurrentValidation(validate, folder, lambda *_: shown.append(threading.current_thread()), 1)
    assert not beside.is_busy
    assert (shown, list(folder.record.folds)) == (
        [],
        ["old"],
    )  # with one core, the turn is still the caller's
    with pytest.warns(FastbvsWarning, match="It is odd"):
        assert beside.result() == "the validation"
    assert shown == [threading.current_thread()]
    assert read_record(tmp_path, None).folds["new"] == {"a": 2}


def test_an_interruption_keeps_the_finished_folds_and_stops_the_rest(tmp_path):
    folder, stored, stopped = Folder(tmp_path, FolderRecord(1, {})), threading.Event(), threading.Event()

    def validate(store, progress, turns, stop):
        assert turns.acquire(timeout=WAIT)
        store["first"] = {}
        stored.set()
        if stop.wait(WAIT):
            store["late"] = {}
            stopped.set()

    with pytest.raises(KeyboardInterrupt), closing(ConcurrentValidation(validate, folder, print, 2)):
        assert stored.wait(WAIT)
        raise KeyboardInterrupt
    assert stopped.wait(WAIT)
    assert list(read_record(tmp_path, None).folds) == ["first"]


def test_a_mistake_reaches_the_caller():
    def validate(**_):
        raise InputError("With fold 'a' held out: too few.")

    with pytest.raises(InputError, match="too few"):
        ConcurrentValidation(validate, None, print, 2).result()
