"""Reference-counted setup of process-wide state that several threads may need at once."""

import contextlib
import threading
from collections.abc import Callable, Iterator


class Shared:
    """Sets something up for the first call that needs it, and undoes that after the last."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.RLock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self, set_up: Callable[[contextlib.ExitStack], None]) -> Iterator[None]:
        """Hold the shared state during the block. The first user runs `set_up`, which registers its cleanup."""
        with self._lock:
            if not self._users:
                with contextlib.ExitStack() as stack:
                    set_up(stack)
                    self._undo = stack.pop_all()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()
