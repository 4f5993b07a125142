"""Run many seeds, and count what came of them."""

import collections
import contextlib
import multiprocessing

from .trials import trial

#: The least share of attainable tolerances that must be reached, so that refusing is no way out.
REQUIRED_SHARE = 0.99


class Tally:
    def __init__(self):
        #: Seeds with each kind of fault.
        self.faults = collections.Counter()
        #: How honest runs ended, where the tolerance is attainable and where it is not.
        self.attainable, self.others = collections.Counter(), collections.Counter()
        #: Claims that the judge had to let pass.
        self.undecided = collections.Counter()
        self.judged = self.forged = 0
        #: A line for each fault, and for each attainable tolerance that was missed.
        self.lines = []

    @classmethod
    def of(cls, seed):
        case, tally = trial(seed), cls()
        (tally.attainable if case.method.is_attainable else tally.others)[case.outcome] += 1
        tally.faults.update({fault.kind for fault in case.faults})
        tally.undecided.update(case.judge.undecided)
        tally.judged, tally.forged = case.judged, len(case.forgeries)
        entries = [fault[:3] for fault in case.faults]
        if case.is_missed:
            entries.append(("unsolved", case.method.name, case.outcome))
        for kind, source, detail in entries:
            line = f"seed {seed} | {kind} | {source} | {detail} | {case.problem.operator}"
            tally.lines.append(" ".join(line.split()))
        return tally

    def add(self, other):
        for name, value in vars(other).items():
            vars(self)[name] += value

    @property
    def solved_share(self):
        return self.attainable["SOLVED"] / self.attainable.total() if self.attainable else 1.0

    @property
    def passes(self):
        return not self.faults and self.solved_share >= REQUIRED_SHARE

    def __str__(self):
        def listed(counter):
            return ", ".join(f"{name} {count}" for name, count in counter.most_common()) or "none"

        return "\n".join(
            [
                f"problems: {self.attainable.total() + self.others.total()}",
                f"certificates forged: {self.forged}",
                f"reports and steps judged: {self.judged}",
                f"seeds with faults: {listed(self.faults)}",
                f"claims left undecided: {listed(self.undecided)}",
                f"tolerance attainable: {listed(self.attainable)}",
                f"other runs: {listed(self.others)}",
                f"solved where the tolerance is attainable: {self.solved_share:.2%}",
            ]
        )


def tally_of(seed):
    try:
        return Tally.of(seed)
    except Exception as error:  # a long run should outlast one seed that cannot be drawn or judged
        tally = Tally()
        tally.faults["broken trial"] += 1
        tally.lines.append(f"seed {seed} | broken trial | {error!r}")
        return tally


def campaign(seeds, processes=1, show=None):
    """The `Tally` of these seeds. `show` is called with each of its lines as it comes."""
    total = Tally()
    with contextlib.ExitStack() as stack:
        tallies = map(tally_of, seeds)
        if processes > 1:
            pool = stack.enter_context(multiprocessing.Pool(processes))
            tallies = pool.imap(tally_of, seeds, chunksize=25)
        for tally in tallies:
            total.add(tally)
            for line in tally.lines if show else ():
                show(line)
    return total
