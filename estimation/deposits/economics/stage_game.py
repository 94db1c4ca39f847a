"""One year's rate-setting game between three banks, given what deposits are worth next year.

Each bank picks a rung of a ladder of deposit rates. An awake depositor joins the bank of highest
utility, so a bank's chance is the integral of its own utility's density times its rivals'
distribution functions. That makes an expectation over the rivals' rungs cost the sum of their
ladders' lengths, and not the product.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....store.compiled import kernel
from ...sample import Floats
from .kernels import FAST, LOG2_E, Singles, fast_exp2

# Columns of a solved stage, for each bank.
VALUE, ACTIVE, CARRIED, REGRET = range(4)
_CHECK_EVERY = 6
_NEGLIGIBLE = np.float32(1e-6)


@kernel(fastmath=FAST, error_model="numpy")
def solve_stages(
    rates: Singles,
    gross: Singles,
    prior: Singles,
    tables: Singles,
    flipped: Singles,
    qualities: NDArray[np.intp],
    asleep: Floats,
    margins: Floats,
    worth: Floats,
    awake: float,
    shock: float,
    step: float,
    rounds: int,
    tolerance: float,
    scores: Singles,
    solved: Floats,
) -> None:
    """Move each state's `scores`, the log chances of each bank's rungs, toward equilibrium.

    `tables[quality, 0 or 1, rung, node]` is the distribution function or density of utility, and
    `flipped` has nodes before rungs. `worth[state, bank, holder]` is what the bank gains next year
    from a dollar that the holder carries into it. Best replies chase each other in circles here,
    so the step is an optimistic one, which looks ahead by the last change of direction.
    """
    rungs, nodes = tables.shape[2], tables.shape[3]
    chance = np.empty((3, rungs), np.float32)
    payoff = np.empty((3, rungs), np.float32)
    last = np.empty((3, rungs), np.float32)
    wins = np.empty((3, rungs), np.float32)
    below = np.empty((3, nodes), np.float32)
    grossed = np.empty((3, nodes), np.float32)
    rivals = np.empty(rungs, np.float32)
    pace, scale, active = np.float32(step), np.float32(1 / shock), np.float32(awake)
    for state in range(len(scores)):
        score = scores[state]
        for turn in range(rounds + 1):
            for bank in range(3):
                top = score[bank, 0]
                for rung in range(rungs):
                    top = max(top, score[bank, rung])
                total = np.float32(0)
                for rung in range(rungs):
                    score[bank, rung] -= top
                    chance[bank, rung] = fast_exp2(LOG2_E * score[bank, rung])
                    total += chance[bank, rung]
                for node in range(nodes):
                    below[bank, node] = grossed[bank, node] = 0
                kind = qualities[state, bank]
                for rung in range(rungs):
                    chance[bank, rung] /= total
                    part = chance[bank, rung]
                    if part > _NEGLIGIBLE:
                        more = part * gross[rung]
                        for node in range(nodes):
                            below[bank, node] += part * tables[kind, 0, rung, node]
                            grossed[bank, node] += more * tables[kind, 1, rung, node]

            for bank in range(3):
                one, other, kind = (bank + 1) % 3, (bank + 2) % 3, qualities[state, bank]
                to_one = np.float32(worth[state, bank, one])
                to_other = np.float32(worth[state, bank, other])
                for rung in range(rungs):
                    wins[bank, rung] = rivals[rung] = 0
                for node in range(nodes):
                    beaten = below[one, node] * below[other, node]
                    if beaten > _NEGLIGIBLE:
                        lost = to_one * grossed[one, node] * below[other, node]
                        lost += to_other * grossed[other, node] * below[one, node]
                        for rung in range(rungs):
                            wins[bank, rung] += beaten * flipped[kind, 1, node, rung]
                            rivals[rung] += lost * flipped[kind, 0, node, rung]
                held, margin = np.float32(asleep[state, bank]), np.float32(margins[state, bank])
                own = np.float32(worth[state, bank, bank])
                for rung in range(rungs):
                    each = margin - rates[rung] + own * gross[rung]
                    gain = (held + active * wins[bank, rung]) * each + active * rivals[rung]
                    payoff[bank, rung] = scale * gain + prior[rung]

            if turn % _CHECK_EVERY == 0 or turn == rounds:
                worst = 0.0
                for bank in range(3):
                    solved[state, bank, VALUE], regret = _best_reply(payoff[bank], score[bank])
                    solved[state, bank, REGRET] = regret
                    worst = max(worst, regret)
                if worst < tolerance or turn == rounds:
                    break
            for bank in range(3):
                for rung in range(rungs):
                    pull = payoff[bank, rung] - payoff[bank, 0] - score[bank, rung]
                    before = last[bank, rung] if turn else pull
                    score[bank, rung] += pace * (pull + pull - before)
                    last[bank, rung] = pull

        for bank in range(3):
            solved[state, bank, VALUE] *= shock
            solved[state, bank, ACTIVE] = solved[state, bank, CARRIED] = 0
        for bank in range(3):
            won = carried = kept = 0.0
            for rung in range(rungs):
                won += chance[bank, rung] * wins[bank, rung]
                carried += chance[bank, rung] * wins[bank, rung] * gross[rung]
                kept += chance[bank, rung] * gross[rung]
            kept *= asleep[state, bank]
            solved[state, bank, ACTIVE], solved[state, bank, CARRIED] = won, kept + awake * carried
            for rival in ((bank + 1) % 3, (bank + 2) % 3):
                solved[state, rival, VALUE] += worth[state, rival, bank] * kept


@kernel(fastmath=FAST, error_model="numpy")
def _best_reply(payoff: Singles, score: Singles) -> tuple[float, float]:
    """The payoff of the best reply, and its gain over `score`, in units of the private shock."""
    top = payoff[0]
    for rung in range(len(payoff)):
        top = max(top, payoff[rung])
    best = total = gap = np.float32(0)
    for rung in range(len(payoff)):
        weight = fast_exp2(LOG2_E * score[rung])
        best += fast_exp2(LOG2_E * (payoff[rung] - top))
        total += weight
        gap += weight * (score[rung] - payoff[rung] + top)
    return top + np.log(best), gap / total + np.log(best / total)
