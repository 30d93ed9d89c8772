"""How much of one surprise stays in a series after 0, 1, 2, ... steps: its psi weights."""

import numpy as np

from ..stored.block import Block, Points
from .decomposition import expectation
from .members import members_of

_RECENT = 200  # points of a total's history that its response is estimated from


def shock_responses(block: Block, steps: int) -> np.ndarray:
    """Return a row for each series, and a column for each step."""
    owner, members = block.records("members")[0], members_of(block)
    psi, state = np.ones((len(owner), steps)), np.pad(members.gain, ((0, 0), (0, 1)))
    for step in range(1, steps):
        psi[:, step] = state[:, 0]
        state[:, :-1] = members.ar * state[:, :1] + state[:, 1:]
    responses = np.zeros((block.size, steps))
    np.add.at(responses, owner, members.weight[:, None] * psi)
    if (is_total := (np.diff(members.offsets) == 0) & (block["length"] > 0)).any():
        kept, lasting = _fitted_response(block, is_total)
        responses[is_total, 1:] = kept[is_total, None] * lasting[is_total, None] ** np.arange(steps - 1)
    responses[:, 0] = 1.0
    return responses


def surprises(block: Block, points: Points) -> np.ndarray:
    """Return the one-step errors at points of the history, spikes included."""
    return block.fitted_scale(block.take("data", points), points.series) - expectation(block, points)


def _fitted_response(block: Block, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of a surprise that enters the next step, and the share of that which each further step keeps.

    A total has no model of its own, but its trend is a one-step forecast. Regressing that on its last value and last
    error gives an ARMA(1, 1), which holds white noise, an AR(1), exponential smoothing and a random walk.
    """
    counts = np.clip(block["length"] - 3, 0, _RECENT) * chosen
    now = Points.runs(block["length"] - 1 - counts, counts)
    error = surprises(block, now) - np.nan_to_num(block.take("spikes_and_dips", now))
    columns = np.array([error, block.take("trend", now), block.take("trend", Points(now.series, now.at + 1))])

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(now.series, values, block.size)

    centred = [column - (total(column) / np.maximum(counts, 1))[now.series] for column in columns]
    products = np.array([[total(row * column) for column in centred] for row in centred[:2]]).transpose(2, 0, 1)
    kept, lasting = (np.linalg.pinv(products[:, :, :2]) @ products[:, :, 2:])[:, :, 0].T
    return kept.clip(0.0, 2.0), lasting.clip(0.0, 1.0)
