"""Printing results as Markdown, so that the docs can hold them as they are."""

from collections.abc import Sequence


def heading(title: str, columns: Sequence[object]) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def size(net) -> str:
    return f"{sum(parameter.numel() for parameter in net.parameters()):,}"
