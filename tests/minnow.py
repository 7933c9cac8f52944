"""Raimondo's model in plain NumPy, step by step as the paper gives it. bench/ times it too."""

import numpy as np


def minnow(T, top=0.013, m1=0.035, m2=-2.0, sizes=(1.5, 2.6), eggs=203):
    """Lambda, the stages' days and survival, and the matrix."""
    T = max(T, 10)
    K = top / (1 + np.exp(-(T - 19.9) / 5.01))
    length = 5.78 * (1 - np.exp(-K * (np.arange(1, 800 + 365 + 1) + 10.14)))
    ends = [0, *(np.sum(length[:800] <= size) for size in sizes)]
    ends.append(ends[-1] + 365)
    daily = 0.6 * np.exp(0.03 * T) * m1 * length[: ends[-1]] ** m2
    days = np.array([round(np.exp(67.3 * T**-1.1)), *np.diff(ends)])
    hatching = max(0, 0.87 * (1 - ((T - 25.5) / 13.5) ** 2))
    survival = np.array([hatching, *np.exp(-np.add.reduceat(daily, ends[:-1]))])
    tau = np.maximum(days / 5, 1)
    sigma, rate = survival ** (1 / tau), 1.0
    for _ in range(10_000):
        r = sigma[:-1] / rate
        gamma = np.append((r ** tau[:-1] - r ** (tau[:-1] - 1)) / (r ** tau[:-1] - 1), 0)
        P, G = sigma * (1 - gamma), sigma * gamma
        matrix = np.diag(P) + np.diag(G[:-1], -1)
        matrix[0, -2:] += np.sqrt(P[0] + G[0]) * 0.365 * eggs * np.array([G[-2], 1 + P[-1]])
        dominant = np.abs(np.linalg.eigvals(matrix)).max()
        if abs(dominant - rate) < 1e-9:
            return dominant, days, survival, matrix
        # Taking the new value whole swings about the fixed point, and takes five times as long.
        rate += 0.7 * (dominant - rate)
    raise RuntimeError("no fixed point")
