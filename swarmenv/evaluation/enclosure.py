"""The worst case of a mixture, from both sides.

A responder who is told the member earns the mean of the members' own worst cases. One who must infer it from past
moves pays a regret on top, round by round. The regret of one such responder, the `Bayesian` plan, is attained. A floor
under every responder's regret comes from the best play in a part of the tree of beliefs, on leaving which the
responder is told the member. Knowing more can only help it, so that floor holds however the part is chosen.
That responder also sees a full effort that was chosen and could not be made, as one in OpenSpiel does.
"""

from typing import NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.evaluation.graph_plans import Bayesian
from swarmenv.solvers.exploration import noise

PATHS = 256
"""The histories that the plan's regret is summed over in a round. Where there are more, they are sampled."""
EFFORTS = (48, 0.0), (384, 0.002), (1536, 0.0045)
"""The beliefs that the floor keeps in a round, each with the gap above which it goes on to that many."""
_CERTAIN = 1e-7
"""The doubt below which a belief is followed no further."""
_SLACK = 0.5
"""A branch that costs the responder this share of the plan's regret is e times less worth keeping."""
_GRAIN = 2.0**42
_DRAWS, _STREAM = hashing.USER // 4, 39


class _Layer(NamedTuple):
    cost: np.ndarray
    """(N, groups of replies): the least regret in each."""
    chance: np.ndarray
    """(N, moves)."""
    child: np.ndarray
    """(N, moves, groups of replies): the node in the next layer, or -1."""


def enclosed(
    plan: Bayesian, keys: np.ndarray, chosen: list[np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """A mixture's return (B,) against the plan, and one (B,) that no response can push it below.

    Args:
        plan: for the mixture.
        keys: the scenarios' (B, 2), for sampling histories.
        chosen: like the plan's `mixes`, for the moves that are chosen. With None, the floor is left at zero.
    """
    luck = hashing.unit(hashing.word(keys[:, :1], keys[:, 1:], _DRAWS + np.arange(plan.rounds)), "float64")
    paid, least = np.zeros((2, plan.count))
    for row in range(plan.count):
        paid[row] = _regret(plan, row, luck[row])
        for nodes, gap in EFFORTS:
            if chosen is not None and paid[row] - least[row] > gap:
                least[row] = max(
                    least[row], _floor(plan, [x[row] for x in chosen], row, nodes, _SLACK * paid[row])
                )
    told = plan.returns[0][:, 0] @ plan.prior
    return told + np.maximum(paid, least), told + least


def _regret(plan: Bayesian, row: int, luck: np.ndarray) -> float:
    """The plan's expected regret. Histories are sampled by their chance and doubt, and weighted to leave no bias."""
    place, joint, total = np.zeros(1, np.int64), plan.prior[None].astype(np.float32), 0.0
    for t in range(plan.rounds):
        costs = (joint[:, None] @ plan.regrets[t][row][place])[:, 0]
        reply = costs.argmin(-1)
        total += costs[np.arange(len(reply)), reply].sum(dtype=np.float64)
        mixes = plan.mixes[t][row][place]
        chance, doubt = _outcomes(joint, mixes)
        interest = (chance * np.sqrt(doubt) * (doubt > _CERTAIN)).reshape(-1)
        kept, share = _sampled(interest, luck[t])
        if t + 1 == plan.rounds or not len(kept):
            break
        node, own = np.divmod(kept, chance.shape[1])
        joint = joint[node] * mixes[node, :, own] / share[:, None]
        place = plan.side.child[own // plan.sizes[0], reply[node] // plan.sizes[1], place[node]]
    return total


def _outcomes(joint: np.ndarray, mixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each move (N, moves), its chance, and the chance that two draws from the belief after it differ."""
    scale = joint.sum(-1, keepdims=True)
    parts = (joint / scale).astype(np.float64)[..., None] * mixes
    ones = np.ones(joint.shape[1])
    chance = ones @ parts
    return scale * chance, (1 - ones @ (parts * parts) / (chance * chance).clip(1e-300)).clip(0) * (
        chance > 0
    )


def _sampled(interest: np.ndarray, luck: float) -> tuple[np.ndarray, np.ndarray]:
    """At most about `PATHS` indices, by systematic sampling, and the chance that each had."""
    share = (interest > 0) * 1.0
    if share.sum() > PATHS:
        share = interest * (PATHS / interest.sum())
        for _ in range(2):  # What the sure ones cannot use goes to the others.
            sure = share >= 1
            share = np.where(sure, 1.0, share * ((PATHS - sure.sum()) / max(share[~sure].sum(), 1e-300)))
        share = share.clip(0, 1)
    kept = np.flatnonzero(np.diff(np.floor(share.cumsum() + luck), prepend=0))
    return kept, share[kept].astype(np.float32)


def _floor(plan: Bayesian, chosen: list[np.ndarray], row: int, width: int, slack: float) -> float:
    """The least regret of a responder who is told the member wherever it leaves the `width` beliefs of a round."""
    groups, marks = plan.side.child.shape[1], noise(_STREAM, len(plan.prior))
    place, belief, reach, layers = np.zeros(1, np.int64), plan.prior[None], np.ones(1), []
    for t in range(plan.rounds):
        costs = (belief[:, None] @ plan.regrets[t][row][place])[:, 0]
        cost, mixes = costs.reshape(len(place), groups, -1).min(-1), chosen[t][place]
        chance, doubt = _outcomes(belief, mixes)
        child = np.full((*chance.shape, groups), -1)
        layers.append(_Layer(cost, chance, child))
        keen = np.exp((cost.min(-1, keepdims=True) - cost) / slack)
        reaches = (reach[:, None] * chance)[..., None] * keen[:, None]
        interest = (reaches * (doubt * (doubt > _CERTAIN))[..., None]).reshape(-1)
        tried = _largest(interest, 4 * width)
        if t + 1 == plan.rounds or not len(tried):
            break
        node, own, group = np.unravel_index(tried, child.shape)
        belief = belief[node] * mixes[node, :, own] / chance[node, own, None]
        able = True if plan.side.spent is None else ~plan.side.spent[row, place[node]]
        place = plan.side.child[able * own // plan.sizes[0], group, place[node]]
        # Histories that end in the same place with the same belief are one node.
        names = place * int(_GRAIN) + np.rint(belief @ marks * (_GRAIN - 1)).astype(np.int64)
        _, first, same = np.unique(names, return_index=True, return_inverse=True)
        kept = _largest(np.bincount(same, interest[tried]), width)
        number = np.full(len(first), -1)
        number[kept] = np.arange(len(kept))
        child.reshape(-1)[tried] = number[same]
        place, belief = place[first[kept]], belief[first[kept]]
        reach = np.bincount(same, reaches.reshape(-1)[tried])[kept]
    least = np.zeros(0)
    for cost, chance, child in reversed(layers):
        least = (cost + (chance[:, None] @ np.append(least, 0.0)[child])[:, 0]).min(-1)
    return float(least[0])


def _largest(interest: np.ndarray, count: int) -> np.ndarray:
    """The indices of at most `count` of the largest entries above zero."""
    found = np.flatnonzero(interest)
    return found if len(found) <= count else found[np.argpartition(interest[found], -count)[-count:]]
