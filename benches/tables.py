"""Prints the benchmarks' tables."""

from collections.abc import Iterable, Sequence


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heads(*titles: str) -> None:
    """Starts a table, whose rows are printed as they are measured."""
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    heads(*titles)
    for cells in rows:
        row(*cells)
    print(flush=True)
