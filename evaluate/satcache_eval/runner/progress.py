"""The progress bar."""

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


class _Bar(Progress):
    def stop(self) -> None:
        if not self.disable:  # or older releases of rich would print an empty line
            super().stop()


def progress_bar(show: bool) -> Progress:
    """On standard error, and only where that is a terminal."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return _Bar(*columns, console=console, transient=True, disable=not (show and console.is_terminal))
