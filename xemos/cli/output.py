"""Write files whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from xemos.cli.notices import stop_if_warned
from xemos.errors import XemosError


@contextmanager
def atomic(path: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Give a temporary path, which replaces `path` if the block ends well.

    Enter it before the work starts, so that an output that cannot be written costs no time.
    """
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise XemosError(f"the output '{path}' is also an input. Choose another name.")
    if path.exists() and not path.is_file():
        raise XemosError(f"the output '{path}' is not a regular file. Give a file's name.")
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{uuid4().hex[:8]}.partial")
    try:
        try:
            temporary.touch(exist_ok=False)
        except OSError as error:
            raise XemosError(
                f"cannot write '{path}': {error.strerror}. Choose an existing folder that you may "
                "write to."
            ) from None
        yield temporary
        stop_if_warned()
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()
