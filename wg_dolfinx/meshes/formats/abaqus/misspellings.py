"""Tell a misspelt keyword that defines the mesh from a keyword that is rightly skipped.

Abaqus has hundreds of keywords, and the reader skips all but a few. A skipped `*ELEMNT` would lose
its cells without a word. So a word that is one or two typing slips from a keyword of the mesh is
taken for that keyword, unless it is a real keyword itself, or the abbreviation of one.

Keywords are compared `normalised`: in capitals and without spaces.
"""

from __future__ import annotations

from functools import lru_cache

from wg_dolfinx.meshes.formats.abaqus.fields import normalised

# A keyword with this many letters may have two slips. With two, a shorter one could be anything.
_LETTERS_FOR_TWO_SLIPS = 7

# The real keywords of Abaqus and CalculiX that come near one of the mesh's when they are cut short,
# as *MODE is near *NODE. No real keyword is that near when it is written in full.
_REAL_NEIGHBOURS = [
    normalised(keyword)
    for keyword in (
        "ELEMENT MATRIX OUTPUT",
        "ELEMENT OPERATOR OUTPUT",
        "ELEMENT OUTPUT",
        "ELEMENT PROGRESSIVE ACTIVATION",
        "ELEMENT RECOVERY MATRIX",
        "ELEMENT RESPONSE",
        "ELEMENT SOLUTION-DEPENDENT VARIABLES",
        "ELEMENT USER OUTPUT VARIABLES",
        "INCIDENT WAVE",
        "MAP SOLUTION",
        "MODEL CHANGE",
        "NETWORK MPC",
        "NO TENSION",
        "NODAL THICKNESS",
        "NODE FILE",
        "NODE OUTPUT",
        "NODE PRINT",
        "NODE RESPONSE",
        "PARAMETER",
        "PARTICLE GENERATOR",
        "SURFACE BEHAVIOR",
        "SURFACE FLAW",
        "SURFACE INTERACTION",
        "SURFACE PROPERTY",
        "SURFACE SECTION",
        "SURFACE SMOOTHING",
        "SURFACE TENSION",
    )
]


@lru_cache  # A deck may repeat a keyword such as *STEP thousands of times.
def likely_keywords(written: str, keywords: tuple[str, ...]) -> list[str]:
    """The keywords that a word is probably a misspelling of. There are several only in a tie.

    Args:
        written: A keyword that the reader does not know, as the file has it, without the star.
        keywords: The keywords that define the mesh, normalised.
    """
    word = normalised(written)
    slips_to = {
        keyword: _slips(word, keyword) for keyword in keywords if _has_like_length(word, keyword)
    }
    near = [keyword for keyword, slips in slips_to.items() if slips <= _most_slips(keyword)]
    if not near:
        return []

    # *ELEMENTS could be short for *ELEMENT SOLUTION-DEPENDENT VARIABLES, but is surely a plural.
    # The test is on `written`, which keeps its spaces, so that *ELEMENT S is no plural.
    is_plural = any(written.upper() == f"{keyword}S" for keyword in near)
    abbreviates_real_keyword = any(real.startswith(word) for real in _REAL_NEIGHBOURS)
    if abbreviates_real_keyword and not is_plural:
        return []

    fewest = min(slips_to[keyword] for keyword in near)
    return [keyword for keyword in near if slips_to[keyword] == fewest]


def _most_slips(keyword: str) -> int:
    return 2 if len(keyword) >= _LETTERS_FOR_TWO_SLIPS else 1


def _has_like_length(word: str, keyword: str) -> bool:
    """A quick first test, since a slip changes the length by one letter at most."""
    return abs(len(word) - len(keyword)) <= _most_slips(keyword)


def _slips(word: str, keyword: str) -> int:
    """The fewest typing slips that turn a keyword into a word: the Damerau-Levenshtein distance.

    A slip adds, drops or changes one letter, or swaps two letters that are side by side.
    """
    # `fewest[i, j]` is the answer for the first i letters of the word and j of the keyword.
    fewest = {(i, 0): i for i in range(len(word) + 1)}
    fewest |= {(0, j): j for j in range(len(keyword) + 1)}

    for i, typed in enumerate(word, start=1):
        for j, meant in enumerate(keyword, start=1):
            added = fewest[i - 1, j] + 1
            dropped = fewest[i, j - 1] + 1
            kept_or_changed = fewest[i - 1, j - 1] + (0 if typed == meant else 1)
            fewest[i, j] = min(added, dropped, kept_or_changed)

            are_swapped = i > 1 and j > 1 and typed == keyword[j - 2] and word[i - 2] == meant
            if are_swapped:
                fewest[i, j] = min(fewest[i, j], fewest[i - 2, j - 2] + 1)
    return fewest[len(word), len(keyword)]
