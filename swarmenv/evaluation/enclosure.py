"""The worst case of a mixture, from both sides.

A responder who is told the member earns the mean of the members' own worst cases. One who must infer it from past
moves pays a regret on top, round by round. The regret of one such responder, the `Bayesian` plan, is attained. A floor
under every responder's regret comes from the best play in a part of the tree of beliefs, on leaving which the
responder is told the member. Knowing more can only help it, so that floor holds however the part is chosen.
"""

import numpy as np

from swarmenv import hashing
from swarmenv.evaluation.graph_plans import Bayesian
from swarmenv.solvers.exploration import noise

PATHS = 256
"""The histories that the plan's regret is summed over in a round. Where there are more, they are sampled."""
EFFORTS = (48, 0.0), (384, 0.002), (1536, 0.0045)
"""The beliefs that the floor keeps in a round, each with the gap above which it goes on to that many."""
_MOST_ENTRIES = 2**15
"""A larger mixture keeps fewer beliefs, so that a round's have at most this many entries."""
_CERTAIN, _IMPOSSIBLE = 1e-7, 1e-30
"""The doubt below which a belief is followed no further, and the same for the chance of a move."""
_SLACK = 0.5
"""A branch that costs the responder this share of the plan's regret is e times less worth keeping."""
_GRAIN = 2.0**42
_DRAWS, _STREAM = hashing.USER // 4, 39


def enclosed(plan: Bayesian, keys: np.ndarray, floor: bool) -> tuple[np.ndarray, np.ndarray]:
    """A mixture's return (B,) from each root against the plan, and one (B,) that no response can push it below.

    Args:
        plan: for the mixture.
        keys: the roots' (B, 2), for sampling histories.
        floor: without it, the second figure is that of a responder who is told the member at once.
    """
    luck = hashing.unit(hashing.word(keys[:, :1], keys[:, 1:], _DRAWS + np.arange(plan.rounds)), "float64")
    paid, least = np.zeros((2, len(keys)))
    for root in range(len(keys)):
        paid[root] = _regret(plan, root, luck[root])
        for beliefs, gap in EFFORTS if floor else ():
            if paid[root] - least[root] > gap:
                width = max(min(beliefs, _MOST_ENTRIES // len(plan.prior)), 1)
                least[root] = max(least[root], _floor(plan, root, width, _SLACK * paid[root]))
    told = plan.returns[0] @ plan.prior
    return told + np.maximum(paid, least), told + least


def _regret(plan: Bayesian, root: int, luck: np.ndarray) -> float:
    """The plan's expected regret. Histories are sampled by their chance and doubt, and weighted to leave no bias."""
    node, belief, reach, total = np.array([root]), plan.prior[None], np.ones(1), 0.0
    for t, layer in enumerate(plan.layers):
        costs = np.einsum("nk,nkr->nr", belief, plan.regrets[t][node])
        total += reach @ costs.min(-1)
        if t + 1 == plan.rounds:
            break
        chance, doubt = _moves(belief, plan.mixes[t][node])
        row, own = np.nonzero(doubt)
        pair, child, odds = layer.successors(node[row], own, costs.argmin(-1)[row])
        row, own = row[pair], own[pair]
        reach = reach[row] * chance[row, own] * odds
        kept, share = _sampled(reach * np.sqrt(doubt[row, own]), luck[t])
        if not len(kept):
            break
        row, own = row[kept], own[kept]
        belief = belief[row] * plan.mixes[t][node[row], :, own] / chance[row, own, None]
        node, reach = child[kept], reach[kept] / share
    return total


def _moves(belief: np.ndarray, mixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each move (n, moves), its chance, and the chance that two draws from the belief after it differ."""
    mixes = mixes.astype(np.float64)
    chance = (belief[:, None] @ mixes)[:, 0]
    mixes *= mixes
    doubt = 1 - ((belief * belief)[:, None] @ mixes)[:, 0] / chance.clip(_IMPOSSIBLE) ** 2
    return chance, doubt * (doubt > _CERTAIN) * (chance > _IMPOSSIBLE)


def _sampled(interest: np.ndarray, luck: float) -> tuple[np.ndarray, np.ndarray]:
    """At most about `PATHS` indices, by systematic sampling, and the chance that each had."""
    share = (interest > 0) * 1.0
    if share.sum() > PATHS:
        share = interest / interest.sum() * PATHS
        for _ in range(2):  # What the sure ones cannot use goes to the others.
            sure = share >= 1
            share = np.where(
                sure, 1.0, share * ~sure / max(share[~sure].sum(), 1e-300) * (PATHS - sure.sum())
            )
        share = share.clip(0, 1)
    kept = np.flatnonzero(np.diff(np.floor(share.cumsum() + luck), prepend=0))
    return kept, share[kept]


def _floor(plan: Bayesian, root: int, width: int, slack: float) -> float:
    """The least regret of a responder who is told the member wherever it leaves the `width` beliefs of a round."""
    marks, rounds = noise(_STREAM, len(plan.prior)), []
    node, belief, reach = np.array([root]), plan.prior[None], np.ones(1)
    for t, layer in enumerate(plan.layers):
        costs, last = np.einsum("nk,nkr->nr", belief, plan.regrets[t][node]), t + 1 == plan.rounds
        groups = 1 if last else layer.child.shape[1]
        cost = costs.reshape(len(node), groups, -1).min(-1)
        chance, doubt = _moves(belief, plan.mixes[t][node])
        keen = np.exp((cost.min(-1, keepdims=True) - cost) / slack)
        reaches = (reach[:, None] * chance)[..., None] * keen[:, None]
        tried = _largest((reaches * doubt[..., None]).reshape(-1), 4 * width)
        if last or not len(tried):
            rounds.append((cost, tried[:0], np.zeros(0), tried[:0]))
            break
        row, own, group = np.unravel_index(tried, reaches.shape)
        pair, child, odds = layer.successors(node[row], own, group * (costs.shape[1] // groups))
        belief = belief[row] * plan.mixes[t][node[row], :, own] / chance[row, own, None]
        # Histories that end at the same node with the same belief are one.
        names = np.rint(belief @ marks * _GRAIN).astype(np.int64)[pair] + child * 0x5851F42D4C957F2D
        _, first, same = np.unique(names, return_index=True, return_inverse=True)
        row, own, group = row[pair], own[pair], group[pair]
        reach = reaches[row, own, group] * odds
        kept = _largest(np.bincount(same, reach * doubt[row, own]), width)
        number = np.full(len(first), -1)
        number[kept] = np.arange(len(kept))
        rounds.append((cost, row * groups + group, chance[row, own] * odds, number[same]))
        node, belief, reach = child[first[kept]], belief[pair[first[kept]]], np.bincount(same, reach)[kept]
        if not len(kept):
            break
    least = np.zeros(0)
    for cost, reply, chance, following in reversed(rounds):
        later = np.bincount(reply, chance * np.append(least, 0.0)[following], cost.size)
        least = (cost + later.reshape(cost.shape)).min(-1)
    return float(least[0])


def _largest(interest: np.ndarray, count: int) -> np.ndarray:
    """The indices of at most `count` of the largest entries above zero."""
    found = np.flatnonzero(interest)
    return found if len(found) <= count else found[np.argpartition(interest[found], -count)[-count:]]
