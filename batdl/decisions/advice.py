"""Whether each cell will reach a specified life, and whether its test can stop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from batdl.decisions.lives import Lives
from batdl.errors import BatdlError
from batdl.forecast import Forecast

CONFIDENCE = 0.95  # the default limit: how probable a verdict must be

FEWEST_FINISHED = 2
"""No test is advised to stop before so many cells have finished. Fitted: the least number at which
under 5% of the verdicts were wrong, in `scripts/reproduce.py small_labs`."""

_FEWEST_OF_ANY_KIND = 5  # a prior: from so many on, sudden failure is how these cells end

WARNED = "it has a warning"


def too_early(finished: int, sudden_failures: int) -> str:
    """Why a campaign has shown too little for any test to stop on a forecast, or "".

    A cell that fails suddenly shows nothing of how the others will fade.
    """
    if finished - sudden_failures >= FEWEST_FINISHED or finished >= _FEWEST_OF_ANY_KIND:
        return ""
    return f"fewer than {FEWEST_FINISHED} cells have faded to end of life"


class Advice(StrEnum):
    """What to do with a running test."""

    HAS_PASSED = "stop: has passed"
    WILL_PASS = "stop: will pass"
    WILL_FAIL = "stop: will fail"
    CONTINUE = "continue"


@dataclass(frozen=True)
class Verdict:
    """A cell's probability of reaching the spec, and the advice.

    Attributes:
        withheld: Why a test should go on although the probability is decisive, or "".
    """

    p_meets_spec: float
    advice: Advice
    withheld: str = ""


@dataclass(frozen=True)
class Spec:
    """The life that a cell must reach, and how sure a verdict must be before its test stops.

    If the probabilities are right, at most `1 - confidence` of the verdicts are wrong, however
    often one looks. At 0.95 a test stops once the spec lies outside its 90% interval.
    """

    life: float
    confidence: float = CONFIDENCE

    def __post_init__(self) -> None:
        if not 0 < self.life < math.inf:
            raise BatdlError(f"--spec must be a positive life, such as 1000, not {self.life:g}.")
        if not 0.5 < self.confidence < 1:
            raise BatdlError(
                f"--confidence must lie between 0.5 and 1, such as 0.95, not {self.confidence:g}."
            )

    def judge(self, forecasts: Sequence[Forecast], doubt: str = "") -> list[Verdict]:
        """A verdict for each running cell. A forecast with a warning stops no test, at any age.

        Args:
            doubt: Why no test should stop on these forecasts, if there is a reason.
        """
        pairs = zip(forecasts, Lives.of(forecasts).survival(self.life).tolist(), strict=True)
        return [self._verdict(forecast, chance, doubt) for forecast, chance in pairs]

    def _verdict(self, forecast: Forecast, chance: float, doubt: str) -> Verdict:
        passed = (forecast.age or 0) >= self.life
        if not passed and max(chance, 1 - chance) < self.confidence:
            return Verdict(chance, Advice.CONTINUE)
        if forecast.out_of_domain:
            return Verdict(chance, Advice.CONTINUE, WARNED)
        if passed:
            return Verdict(chance, Advice.HAS_PASSED)
        # Doubtful forecasts tend to be wrong all together, and stopping on them would keep the
        # campaign from ever finding out.
        if forecast.extrapolated:
            doubt = "no finished cell stands behind the forecast"
        if doubt:
            return Verdict(chance, Advice.CONTINUE, doubt)
        return Verdict(chance, Advice.WILL_PASS if chance > 0.5 else Advice.WILL_FAIL)
