"""Takes medians, and prints the tables."""

import dataclasses
import statistics
from typing import Callable, Iterable, Mapping, Sequence

from benchmarks.servers import MIB, Figures

Format = Callable[[float], str]


def significant(number: float) -> str:
    """Three digits, and no exponent."""
    return f"{float(f'{number:.3g}'):,.10g}"


def microseconds(seconds: float) -> str:
    return f"{significant(seconds * 1e6)} µs"


def per_second(rate: float) -> str:
    return f"{significant(rate)}/s"


def mebibytes(size: float) -> str:
    return f"{significant(size / MIB)} MiB"


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [head, ["---"] * len(head), *rows])


LOAD_COLUMNS: dict[str, tuple[str, Format]] = {
    "cpu": ("CPU per key", microseconds), "rate": ("keys", per_second),
    "p50": ("p50", microseconds), "p99": ("p99", microseconds), "resident": ("resident", mebibytes)}


@dataclasses.dataclass
class Results:
    rounds: int
    seconds: float  # Of each load in a round.
    verdicts: list[list[str]] = dataclasses.field(default_factory=list)
    loads: list[list[str]] = dataclasses.field(default_factory=list)
    others: list[str] = dataclasses.field(default_factory=list)  # Tables of their own.

    def alternate(self, trials: Mapping[str, Callable[[], Figures]]) -> dict[str, Figures]:
        """Runs each trial in turn, round after round, and gives the median of each figure."""
        rounds = [{name: trial() for name, trial in trials.items()} for _ in range(self.rounds)]
        return {name: {figure: statistics.median(each[name][figure] for each in rounds)
                       for figure in figures} for name, figures in rounds[0].items()}

    def add_loads(self, work: str, medians: Mapping[str, Figures]) -> None:
        for name, figures in medians.items():
            cells = [show(figures[figure]) for figure, (_, show) in LOAD_COLUMNS.items()]
            self.loads.append([work, name, *cells])
            work = ""

    def judge(self, work: str, measure: str, ours: str, beside: str, target: str,
              met: bool) -> None:
        self.verdicts.append([work, measure, ours, beside, target, "met" if met else "**missed**"])

    def judge_ratio(self, work: str, measure: str, show: Format, ours: float, peer: str,
                    theirs: float, bound: float, at_least: bool = False) -> None:
        ratio = ours / theirs
        self.judge(work, measure, f"{show(ours)}, or {ratio:.2f} ×", f"{peer}: {show(theirs)}",
                   f"{'≥' if at_least else '≤'} {bound} ×",
                   ratio >= bound if at_least else ratio <= bound)

    def compare(self, work: str, measure: str, ours: float, peer: str, theirs: float) -> None:
        """Two times, with no target."""
        self.verdicts.append([work, measure, f"{microseconds(ours)}, or {ours / theirs:.2f} ×",
                              f"{peer}: {microseconds(theirs)}", "none",
                              "**slower**" if ours > theirs else "faster"])

    def tables(self) -> Iterable[str]:
        if self.verdicts:
            yield markdown(["work", "measure", "Weir", "beside", "target", ""], self.verdicts)
        if self.loads:
            yield markdown(["work", "server", *(head for head, _ in LOAD_COLUMNS.values())],
                           self.loads)
        yield from self.others
