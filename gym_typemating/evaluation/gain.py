"""The measure ``Gain``: a policy's long-run profit per period, and its gap from a reference."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from numbers import Real
from typing import Any

from gym_typemating.baselines.bounds.upper_bounds import Bound
from gym_typemating.evaluation.evaluate import Evaluation
from gym_typemating.evaluation.limit_warnings import gain_caveat
from gym_typemating.evaluation.loop import Measure, Scoring
from gym_typemating.evaluation.measure import TRIAL_PERIODS, measure
from gym_typemating.evaluation.references import Reference, reference_for
from gym_typemating.evaluation.scores import gap_and_score
from gym_typemating.evaluation.sources import Player
from gym_typemating.evaluation.suite_result import SuiteEvaluation
from gym_typemating.integrations.external_policy import ExternalPolicy, playable
from gym_typemating.simulation.settings import REPLICATIONS
from gym_typemating.utils.errors import LimitWarning

# A policy that was stationary in the full trial of the first problem plays this many periods on
# each of the others. If it fails any, all of them get the full trial.
_SHORT_TRIAL_PERIODS = 10 * REPLICATIONS


def _given_reference(reference: Any) -> Reference | None:
    if reference is None:
        return None
    if isinstance(reference, Bound):
        return Reference(reference.upper_bound, "bound")
    if isinstance(reference, Real) and math.isfinite(reference):
        return Reference(float(reference), "best known")
    raise ValueError(f"reference must be a Bound or a finite gain, not {reference!r}")


class Gain(Measure[SuiteEvaluation]):
    """Measures each problem's gain, exactly where it can, and sets it against the reference.

    Args:
        quick: Leave out the sampled bound.
        reference: A bound or a best known gain, in place of the optimum or the best bound.
        trial_periods: How long a user's policy plays before it is taken to be stationary.
        **options: Other keywords of ``measure``, as a learning curve needs them.
    """

    def __init__(
        self,
        quick: bool = False,
        reference: Bound | float | None = None,
        trial_periods: int = TRIAL_PERIODS,
        **options: Any,
    ) -> None:
        self.key = None if options else {"measure": "gain"}
        self._quick, self._reference, self._options = quick, _given_reference(reference), options
        self._trial_periods = self._full_trial = trial_periods
        self._all_stationary, self._was_exact = True, False

    def order(self, count: int) -> Iterator[int]:
        briefly_tried = []
        for index in range(count):
            brief = index > 0 and self._all_stationary
            self._trial_periods = _SHORT_TRIAL_PERIODS if brief else self._full_trial
            yield index
            if brief and self._was_exact:
                briefly_tried.append(index)
        if not self._all_stationary:
            self._trial_periods = self._full_trial
            yield from briefly_tried

    def record(self, player: Player) -> dict[str, Any]:
        policy, problem, settings, knows = player
        policy = playable(policy, problem, settings.max_inventory)
        result = measure(
            policy, problem, settings, trial_periods=self._trial_periods, **self._options
        )
        self._all_stationary &= policy.stationary or not isinstance(policy, ExternalPolicy)
        self._was_exact = result.method == "exact"
        return asdict(result) | {"matings": settings.rule, "knows": knows}

    def combine(self, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
        return {key: [record[key] for record in records] for key in records[0]}

    def result(self, combined: dict[str, list[Any]], scoring: Scoring) -> SuiteEvaluation:
        task, limit = scoring.task, scoring.task.settings.max_inventory

        def evaluation(index: int) -> Evaluation:
            problem = task.problems[index]
            record = {key: column[index] for key, column in combined.items()}
            reference = self._reference or reference_for(
                problem, record["matings"], limit, self._quick
            )
            forced = gain_caveat(scoring.source.title, record["limit_rate"], limit)
            for caveat in filter(None, [forced, reference.caveat]):
                warnings.warn(caveat, LimitWarning, stacklevel=1)
            percent, score = gap_and_score(record["gain"], problem, reference.gain)
            return Evaluation(
                **record,
                reference=reference.gain,
                reference_kind=reference.kind,
                percent_below_optimal=percent,
                score=score,
                quick_reference=reference.quick,
                problem=problem.name,
            )

        return SuiteEvaluation.of(scoring.each_problem("optimum", evaluation))
