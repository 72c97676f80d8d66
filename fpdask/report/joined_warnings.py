"""A result's warnings as people read them: the gravest first, and like ones joined.

A result itself keeps each finding apart, for programs. Joining goes by what messages have in
common and not by what they say, so it also serves results that were stored.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import get_args

from fpdask.findings import Behaviour, Code, Finding

# The material may be wrong even for the tests. Each cause comes before the poor fit that it gives.
_GRAVE: tuple[Code, ...] = (
    *get_args(Behaviour),
    *("column_mismatch", "compressible", "other_shear", "displacement_size", "small_strain"),
    *("runs_differ", "poor_fit", "closer_fit", "unstable", "negative_poisson"),
)
# The material describes the tests, and something else is open. All other codes come between.
_SLIGHT: tuple[Code, ...] = (
    *("twin", "friction", "bulk_modulus", "only_modulus"),
    *("unlike_rubber", "untested", "still_relaxing", "poisson", "fibre_angle"),
    *("grid_edge", "undetermined", "tied", "more_solvers"),
)
_LEAST_COMMON_SHARE = 0.5  # of the shortest message's words, for several to say the same thing
_END_OF_A_CLAUSE = re.compile(r"([.:](?: |$))")


def joined_warnings(findings: Sequence[Finding]) -> list[str]:
    """The paragraphs that say all that the findings say."""
    groups: list[tuple[Code, list[str]]] = []
    for finding in sorted(findings, key=_gravity):
        for code, messages in groups:
            if code == finding.code and _as_one([*messages, finding.message]):
                messages.append(finding.message)
                break
        else:
            groups.append((finding.code, [finding.message]))
    return _with_each_remedy_once([_as_one(messages) or messages[0] for _, messages in groups])


def _gravity(finding: Finding) -> int:
    """The lower, the graver."""
    if finding.code in _GRAVE:
        return _GRAVE.index(finding.code) - len(_GRAVE)
    return _SLIGHT.index(finding.code) + 1 if finding.code in _SLIGHT else 0


def _as_one(messages: Sequence[str]) -> str | None:
    """One message in which each clause lists what differs, or None unless they are that alike."""
    pieces = [_END_OF_A_CLAUSE.split(message) for message in messages]  # clause, mark, clause, …
    marks = pieces[0][1::2]
    if any(each[1::2] != marks for each in pieces):
        return None
    text, common = "", 0
    for clauses, mark in zip(
        zip(*(p[::2] for p in pieces), strict=True), [*marks, ""], strict=True
    ):
        joined, count = _joined_clauses(clauses)
        text, common = text + joined + mark, common + count
    shortest = min(len(message.split()) for message in messages)
    return text if common >= _LEAST_COMMON_SHARE * shortest else None


def _joined_clauses(clauses: Sequence[str]) -> tuple[str, int]:
    """Their common first and last words about a list of the rest, and how many those words are."""
    words = [clause.split() for clause in clauses]
    if len(set(clauses)) == 1:
        return clauses[0], len(words[0])
    room = max(min(map(len, words)) - 1, 0)  # each keeps at least one word of its own
    start = _common_start(words)[:room]
    end = _common_start([each[::-1] for each in words])[: room - len(start)][::-1]
    *first, last = (" ".join(each[len(start) : len(each) - len(end)]) for each in words)
    if any("," in each or " and " in each for each in (*first, last)):
        listed = f"{'; '.join(first)}; and {last}"
    else:
        # Without a comma, the further words of a longer last item would seem to hold for all.
        is_longer = len(last.split()) > len(first[-1].split())
        listed = f"{', '.join(first)}{', and' if is_longer else ' and'} {last}"
    return " ".join([*start, listed, *end]), len(start) + len(end)


def _common_start(words: Sequence[Sequence[str]]) -> list[str]:
    alike = takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))
    return [column[0] for column in alike]


def _with_each_remedy_once(messages: Sequence[str]) -> list[str]:
    """Messages that end in the same sentence become one paragraph, which has it once."""
    by_ending: dict[str, list[str]] = {}
    for message in messages:
        cause, stop, ending = message.rpartition(". ")
        by_ending.setdefault(ending, []).append(cause + stop)
    return ["".join(causes) + ending for ending, causes in by_ending.items()]
