"""Count the numbers in some source files that have no name, and those that have one.

python benchmarks/count_thresholds.py FILE_OR_FOLDER ...

A number is unnamed if it stands inside a function, and named if it stands outside. The whole
numbers 0, 1 and 2 are not counted, nor is a 100 that makes a percentage inside a message.
"""

import argparse
import ast
from pathlib import Path


def count(node, is_inside=False, is_in_message=False):
    """The unnamed and the named numbers below a node of the syntax tree."""
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        if node.value in (0, 1, 2) or (is_in_message and node.value == 100):
            return 0, 0
        return (1, 0) if is_inside else (0, 1)
    is_inside |= isinstance(node, ast.FunctionDef | ast.Lambda)
    is_in_message |= isinstance(node, ast.JoinedStr)
    counts = [count(child, is_inside, is_in_message) for child in ast.iter_child_nodes(node)]
    return sum(unnamed for unnamed, _ in counts), sum(named for _, named in counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", type=Path, nargs="+")
    paths = parser.parse_args().paths
    files = [file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path])]
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in files]
    unnamed, named = map(sum, zip(*map(count, trees), strict=True))
    print(f"{len(files)} files: {unnamed} unnamed numbers, and {named} named ones")


if __name__ == "__main__":
    main()
