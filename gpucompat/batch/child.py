"""The main loop of a worker process: calls arrive on standard input, and answers leave on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any


def serve(threads: int) -> None:
    # Ctrl-C reaches the whole process group; the parent decides what happens.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # On Windows, loading a library that looks at standard input blocks while a thread is reading from it
    # (NumPy issue 24290). So the calls get a descriptor of their own.
    questions = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    # Whatever a library prints must not end up between the answers.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    calls: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    shared = (calls, answers, threading.Lock())
    threading.Thread(target=_listen, args=(questions, calls), daemon=True).start()
    for _ in range(threads - 1):
        threading.Thread(target=_work, args=shared, daemon=True).start()
    _work(*shared)


def _listen(questions: IO[bytes], calls: queue.SimpleQueue[tuple[int, bytes]]) -> None:
    """The pipe closes when the parent ends, even by SIGKILL, so no worker outlives its scan."""
    try:
        while True:
            calls.put(pickle.load(questions))
    finally:
        os._exit(0)


def _work(calls: queue.SimpleQueue[tuple[int, bytes]], answers: IO[bytes], lock: threading.Lock) -> None:
    try:
        while True:
            _answer(*calls.get(), answers, lock)
    finally:
        # A call whose answer cannot be sent would be waited for in vain.
        os._exit(1)


def _answer(number: int, call: bytes, answers: IO[bytes], lock: threading.Lock) -> None:
    answer: tuple[bool, Any]
    try:
        answer = True, pickle.loads(call)()
    except Exception as error:
        answer = False, error
    with lock:
        pickle.dump((number, *answer), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
