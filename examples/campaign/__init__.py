"""Hunt for false claims and false alarms on seeded random problems.

    python examples/campaign [count [first seed]] [--processes N]

Each seed is one problem, built twice: from the library's public classes, and as a model in mpmath
that shares no code with them. It is solved honestly, given to a hostile strategy, and used to forge
certificates. A judge then tries to disprove every claim that the library accepted.

To look into a seed::

    case = campaign.trial(seed)        # or campaign.set_up(seed), which runs nothing
    case.problem.operator, case.problem.start, case.method.options
    case.result, case.forgeries
    case.solve()                       # the honest run again, with nothing caught
    case.faults[0].exhibit             # the certificate, step or exception at fault
    case.judge.graph().solution        # in high precision, multipliers included

The judge is `exact`, `calculus`, `sets`, `functions`, `lifting`, `graph` and `judge`. Problems come
from `dice`, `twins`, `random_sets`, `random_functions`, `trees` and `problems`. They are put to the
library by `methods`, `hostile` and `forgeries`, and `trials` and `tally` run it all. Installing
gmpy2 makes mpmath faster.
"""

from .tally import Tally, campaign
from .trials import Trial, set_up, trial

__all__ = ["Tally", "Trial", "campaign", "set_up", "trial"]
