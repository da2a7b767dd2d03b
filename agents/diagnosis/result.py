"""The result of ``diagnose``."""

from dataclasses import dataclass, field

import numpy as np

from gym_typemating.utils.text import number, printable, share


@dataclass(frozen=True)
class CostlyState:
    """A state in which a policy loses reward.

    Attributes:
        stock: The observed stock.
        occupancy: The long-run share of the steps that begin there.
        cost: Occupancy times regret. Under rule ``one`` the costs of all states add up to the gap.
        action: Of the actions that the policy takes there, the one that costs most.
        best_action: An optimal action.
        description: The two actions in words, with the probability of the first.
    """

    stock: tuple[int, ...]
    occupancy: float
    cost: float
    action: int
    best_action: int
    description: str


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a policy falls short of the optimum. It prints as a table.

    The gains, and the differences between them, are in profit per period, as ``evaluate``'s are.
    The critic's figures are in the reward that it was trained on. They are None if there is no
    critic, or no true values that it can be compared with.

    Attributes:
        problem: The problem's name.
        discount: The agent's, or None if it has none or none is known.
        optimal_gain: The best gain of any policy.
        gap: That less the gain of the agent as it samples or explores: the sum of the next three.
        discounting: What the policy that is optimal at the agent's discount loses.
        learning: What the agent's greedy policy loses against that one. It can be negative.
        exploration: What the agent loses by sampling, against its greedy policy. So can this.
        worst_states: The ten states in which the sampling agent loses most, the worst first.
        critic_note: What the critic was compared with, or why it was not.
        critic_bias: The mean of the critic less the truth, under the occupancy. It is None for a
            critic that is defined only up to a constant.
        critic_error: The root mean square of the critic less the truth, without that mean.
        explained_variance: ``1 - critic_error**2 / variance of the truth``: 1 for a perfect critic
            and 0 for a constant one.
        critic_points: A row for each state that occurs: true value, critic's value and occupancy.
    """

    problem: str
    discount: float | None
    optimal_gain: float
    gap: float
    discounting: float
    learning: float
    exploration: float
    worst_states: tuple[CostlyState, ...] = field(repr=False)
    critic_note: str
    critic_bias: float | None = None
    critic_error: float | None = None
    explained_variance: float | None = None
    critic_points: np.ndarray | None = field(default=None, repr=False)

    def __str__(self) -> str:
        gain, causes = self.optimal_gain, ["discounting", "learning", "exploration"]
        lines = [f"{self.problem}: {self.gap:z,.4f} per period below the optimum {gain:,.4f}"]
        lines.append(f"{'cause':12}{'cost':>10}{'gain':>10}  of the policy")
        discounted = "optimal, with no discount"
        if self.discount is not None:
            discounted = f"optimal at discount {self.discount}"
        for cause, policy in zip(causes, [discounted, "greedy", "sampling"], strict=True):
            gain -= getattr(self, cause)
            lines.append(f"{cause:12}{getattr(self, cause):z10,.4f}{gain:10,.4f}  {policy}")
        lines += ["", f"critic: {self.critic_note}"]
        if self.critic_points is not None:
            errors = f"bias {number(self.critic_bias, 4)}, error {number(self.critic_error, 4)}"
            lines.append(f"{errors}, explained variance {number(self.explained_variance, 4)}")
        lines += ["", "  cost  occupancy  stock: costliest action (probability); best action"]
        for state in self.worst_states:
            figures = f"{state.cost:6.4f}{share(state.occupancy):>11}"
            lines.append(f"{figures}  {list(state.stock)}: {state.description}")
        return "\n".join(map(printable, lines))
