"""The papers' experiments. A study is a module with a `Study` in it, and a line in `STUDIES`."""

from ...topologies.errors import unknown
from . import alpha, hard, path_lengths, prices, queueing, relaying, splitting
from .study import Study

__all__ = ["STUDIES", "Study", "find_study"]

STUDIES = {
    study.name: study
    for study in (
        path_lengths.LINE,
        path_lengths.TREE,
        path_lengths.LINE_RATES,
        path_lengths.TREE_RATES,
        hard.STUDY,
        alpha.STUDY,
        queueing.STUDY,
        splitting.STUDY,
        prices.STUDY,
        relaying.STUDY,
    )
}


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    return STUDIES[name]
