"""Tracks: how much of the problem a policy was told. Results are comparable within a track."""

from typing import Any

TRACKS = {
    "nothing": "observation, mask and reward",
    "values": "also the values, the holding cost and each action's effect on the stock",
    "model": "also the arrival probabilities",
}


def track_of(policy: Any) -> str | None:
    """Return the policy's attribute ``knows``, or None if it declares nothing."""
    knows = getattr(policy, "knows", None)
    if knows is not None and not (isinstance(knows, str) and knows in TRACKS):
        choices = ", ".join(f"{name!r} ({given})" for name, given in TRACKS.items())
        raise ValueError(f"a policy's attribute knows must be {choices} or None, not {knows!r:.60}")
    return knows


def explain_tracks() -> str:
    """Return a sentence that explains the tracks, for the foot of a table."""
    return f"Knows: {'; '.join(f'{name} = {given}' for name, given in TRACKS.items())}."
