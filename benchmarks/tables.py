"""Markdown tables on standard output."""


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
