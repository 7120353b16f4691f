"""The user's answers to the checks."""

from typing import Literal, get_args

from napari_euclid.study.declaration import Section, setting

# The warnings that a sound test may raise too, so that only the user can settle them.
Question = Literal[
    "stiffness-implausible",
    "fibres-turned",
    "series-kind",
    "column-shared",
    "data-off-mesh",
    "specimen-size",
    "corrections-unchecked",
    "force-unit",
    "tare-may-hide-preload",
]
QUESTIONS: tuple[str, ...] = get_args(Question)


class Checks(Section):
    """Answers to the warnings that are questions."""

    accepted: tuple[Question, ...] = setting(
        (),
        "Accepted",
        "Warnings that you have looked into, and found the study right. The report lists them as"
        " answered.",
    )
