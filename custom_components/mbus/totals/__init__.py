"""Validate the samples of a meter's totals and accumulate the accepted ones. No I/O.

One false zero would make Home Assistant accumulate a whole register again. So a total
follows its register only as far as a real load explains. Otherwise it holds its value,
and the user is asked. To accumulate an amount is to add it to the long-term sum.

Each sample gets a `Classification` and joins a `Candidate`, a sequence of consistent
samples. The classification of its first sample determines which `Confirmation` the
whole candidate needs. For example, a heat meter sends these kWh:

- 9,000 and then 9,010: a plausible increase, which accumulates 10 at once.
- 9,500 after 15 minutes: a large increase, which accumulates 490 once a second readout
  confirms it. The poller makes that readout at once.
- 0, 0 and 2: a large decrease. The candidate is deferred, and the user is asked once it
  is persistent. The decision "reset" opens a new segment at 0 and accumulates 2. Had
  the meter gone from its zeros straight to 9,501, the candidate would have been
  discarded and 1 accumulated.

A *jump* is a pending candidate with one of the `JUMP_CLASSIFICATIONS`, such as an
implausible increase or a large decrease. A *discontinuity* is the boundary between two
segments after a rollover, a partial counter's reset or a confirmed jump.

Read the modules in this order:

- `segment.py` and `total.py`: the state of one total.
- `validation_context.py`: a register's rate limits, and one sample with its context.
- `classifier.py`: classification, rollover detection and assignment to a candidate.
- `confirmation.py`: when a candidate is accepted, and which segment it opens.
- `cross_check.py`: how the totals of one readout make each other suspect.
- `register_value.py`: which number an ambiguous binary field represents.
- `validator.py`: all totals of one meter, from a readout to the values to publish.
- `user_decisions.py`: the user's options, and what each accumulates.
- `questions.py`: the answer to a question, also after later events have overtaken it.

`corrections.py` applies a new factor, `recovery.py` restores totals after a restart,
and `billing.py` selects the totals that are billed.
"""

from .segment import TransformerRatios
from .total import Candidate, Classification, OpenQuestion, Total, UserDecision
from .validator import TotalsState, ValidationResult

__all__ = [
    "Candidate",
    "Classification",
    "OpenQuestion",
    "Total",
    "TotalsState",
    "TransformerRatios",
    "UserDecision",
    "ValidationResult",
]
