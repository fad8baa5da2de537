"""What a command says on standard error, and what `--strict` makes of it."""

import logging
import sys
from typing import Any

import click
from tqdm import tqdm

from xemos.errors import XemosError


class Notices(logging.Handler):
    """Says each thing once, above any progress bar."""

    def __init__(self, strict: bool) -> None:
        super().__init__()
        self.strict, self.said, self.warnings = strict, set[str](), set[str]()

    def say(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            tqdm.write(text, file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.warnings.add(str(message))
        self.say(f"Warning: {message}")


def stop_if_warned() -> None:
    """Call this once all is computed, and before anything is kept."""
    context = click.get_current_context(silent=True)
    notices = context and context.find_object(Notices)
    if notices and notices.strict and (count := len(notices.warnings)):
        raise XemosError(
            f"--strict stops at the {f'{count} warnings' if count > 1 else 'warning'} above, so "
            "nothing was written. Mend the cause, or leave out --strict."
        )
