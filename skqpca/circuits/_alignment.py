"""Lining up the gates of several circuits, so that few of them differ."""

from collections.abc import Sequence

import numpy as np

from skqpca.features._preparation import CX, Preparation


def aligned(states: Sequence[Preparation]) -> tuple[np.ndarray, np.ndarray]:
    """One list of steps that holds each circuit's in their order, and a row of angles for each.

    A circuit that lacks a step has the angle 0 there, and a CX counts as the angle π.
    """
    steps, table = np.empty((0, 3), int), np.empty((0, len(states)))
    shared = np.empty(0)  # A step's angle, or NaN once two circuits disagree on it.
    for number, state in enumerate(states):
        angles = np.where(state.steps[:, 0] == CX, np.pi, state.angles)
        places, is_new = _match(_gates(steps, shared), _gates(state.steps, angles))
        if is_new.any():
            steps = np.insert(steps, places[is_new], state.steps[is_new], axis=0)
            table = np.insert(table, places[is_new], 0.0, axis=0)
            shared = np.insert(shared, places[is_new], 0.0)
        table[places + np.cumsum(is_new) - is_new, number] = angles
        shared = np.where((number == 0) | (shared == table[:, number]), table[:, number], np.nan)
    return steps, table


def _gates(steps: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Rows of an angle, and of one number for the kind of gate and its qubits."""
    return np.column_stack([angles, steps @ [2.0**48, 2.0**24, 1.0]])


def _match(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each new gate, the old one that it joins or goes before, and whether it goes before.

    This is Hirschberg's algorithm, which saves the most gates in linear memory. `difflib` takes
    the longest common run first, and so can pair a repeated layer with the wrong repeat.
    """
    if np.array_equal(old[:, 1], new[:, 1]):
        return np.arange(len(new)), np.zeros(len(new), bool)
    if not len(old) or not len(new):
        return np.zeros(len(new), int), np.ones(len(new), bool)
    if len(new) == 1:
        saved = _saved(old, new[0])
        return np.array([saved.argmax()]), np.array([not saved.any()])
    head, tail = np.array_split(new, 2)
    cut = np.argmax(_most_saved(old, head) + _most_saved(old[::-1], tail[::-1])[::-1])
    before, after = _match(old[:cut], head), _match(old[cut:], tail)
    return np.concatenate([before[0], cut + after[0]]), np.concatenate([before[1], after[1]])


def _saved(old: np.ndarray, gate: np.ndarray) -> np.ndarray:
    """The controlled gates saved by joining each old one: this gate, and at one angle both."""
    return (old[:, 1] == gate[1]) * (1 + (old[:, 0] == gate[0]))


def _most_saved(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Entry j is the most that the new gates can save among the first j old ones."""
    best, old = np.zeros(len(old) + 1, int), np.asfortranarray(old)
    for gate in new:
        best[1:] = np.maximum.accumulate(np.maximum(best[1:], best[:-1] + _saved(old, gate)))
    return best
