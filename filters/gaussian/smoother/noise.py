"""Learns the variances that are not given, as they change along a recording.

The likelihood is greatest where each noise's smoothed squares are as large as expected, and multiplying a variance by
their ratio leads there (Fellner and Schall's update). Here both are summed over a window around each step. A
disturbance's window holds a fixed number of degrees of freedom, so it is short where the signal is lively.
"""

import math

import numpy as np
from numpy.typing import NDArray

from filters.gaussian import ud
from filters.gaussian.noise import LAGS, MEMORY, echo, least_variance, persistence
from filters.gaussian.smoother.chain import corrections, residuals
from filters.gaussian.smoother.sweeps import Chain, Smoothed
from filters.numerics.jit import bare_kernel
from filters.rows import Array, Indices

Mask = NDArray[np.bool_]

_FREEDOM = 3.0  # degrees to each side, for a disturbance's variance
_FIRST_WINDOW = 30.0  # samples to each side, for the first guesses
_WILD = 25.0  # a first guess counts no square as more than this many times the usual largest
_FASTEST = math.log(30)  # change of a variance in one round
_TREND = 0.01  # what a hidden slope's disturbance is first taken to add to the level, as a share of all
_STARTING = 2  # innovations of a channel, which show the start more than the noise
_REACH = 4.0  # times R / cᵀP c: the samples to each side that have a say in an estimate
_RECURS, _ALIKE = 3, 0.05  # a change recurs if this many are within this share of it


def first_noise(chain: Chain, path: Array, believed: Mask) -> Array:
    """From the filter's innovations, which are never smaller than the noise."""
    return _usual(_innovations(chain, path) ** 2, believed)


def echoed_noise(chain: Chain, path: Array, believed: Mask, usual: Array) -> Array:
    """The R that the filter's `echo` shows, with its standard error. `usual` is the variance of its innovations."""
    reach, found = np.sqrt(_WILD * usual), np.zeros_like(chain.y)
    innovations, left = (np.clip(it, -reach, reach) for it in (_innovations(chain, path), residuals(chain, path[1:])))
    for i in range(found.shape[1]):
        own = np.flatnonzero(believed[:, i] & np.isfinite(innovations[:, i] + left[:, i]))[_STARTING:]
        if len(own) > 1:
            e, r = innovations[own, i, None], left[own, i, None]
            fading = np.full((len(own) - 1, 1), math.exp(-1 / MEMORY))
            samples = _around(np.ones_like(fading), fading)
            shown = _around(r[:-1] * e[:-1] + echo(e[1:], e[:-1], samples), fading) / samples
            found[:, i] = np.interp(np.arange(len(found)), own[1:], shown[:, 0])
    return found


def persistences(found: Smoothed, noise: Array, trusted: Mask) -> Array:
    """That of each sample's error, over as many samples as its estimate averages."""
    factors, scaled = np.ones_like(noise), np.where(trusted, found.residual / np.sqrt(noise), 0.0)
    for i in range(noise.shape[1]):
        own = ~np.isnan(found.residual[:, i])
        z = np.nan_to_num(scaled[own, i]).clip(-math.sqrt(_WILD), math.sqrt(_WILD))
        lags = LAGS * 2 ** np.arange((len(z) // (4 * LAGS)).bit_length())
        if len(lags):
            products = np.fft.irfft(np.abs(np.fft.rfft(z, 2 * len(z))) ** 2) / len(z)
            over_lags = [persistence(products[: count + 1], len(z)) for count in lags]
            factors[own, i] = np.interp(np.nan_to_num(_REACH * noise / found.spread)[own, i], lags, over_lags)
    return factors


def _innovations(chain: Chain, path: Array) -> Array:
    return residuals(chain, path[1:] - corrections(chain, path))


def first_shares(chain: Chain, path: Array, sources: Indices, shown: int, believed: Mask) -> Array:
    """For each disturbance. In the long run the filter's corrections make up for what it has added to the states."""
    n = path.shape[1]
    corrected = np.asarray(believed.any(axis=1))
    moved = _usual(corrections(chain, path) ** 2, corrected[:, None]) * corrected.mean()
    moved[:, shown:] = np.nan
    shares = np.zeros((len(moved), sources.max() + 1))
    for j in range(shares.shape[1]):
        added = (chain.F[:, n:-1][:, sources == j] ** 2).sum(axis=1).mean(axis=0)
        least = np.fmin.reduce(moved / np.where(added > 0, added, np.nan), axis=1)
        shares[:, j] = least * (_TREND if added[shown:].any() else 1)
    return _clamped(np.nan_to_num(shares))


def steps_of(readings: Array, believed: Mask, stated: Array) -> Array:
    """Each channel's resolution: as stated, or else the commonest change after a repeated reading.

    That must recur, and the reading must repeat more often than it changes by under half as much.
    """
    found = stated.copy()
    for i in np.flatnonzero(np.isnan(stated)):
        changes = np.abs(np.diff(readings[believed[:, i], i]))
        sizes = np.sort(changes[1:][(changes[:-1] == 0) & (changes[1:] > 0)])
        alike = sizes.searchsorted(sizes * (1 + _ALIKE), "right") - np.arange(len(sizes))
        size = sizes[alike.argmax()] if len(sizes) else 0.0
        coarse = np.count_nonzero(changes == 0) > np.count_nonzero((changes > 0) & (changes < size / 2))
        found[i] = size if coarse and alike.max(initial=0) >= _RECURS else 0.0
    return found


def floor(readings: Array, believed: Mask, steps: Array) -> Array:
    """Of a learned variance: twice that of rounding, so that a flicker by one step is no fault, or a float's."""
    sizes = np.where(believed, np.abs(readings), 0.0).max(axis=0)
    return np.array(list(map(least_variance, steps**2 / 6, sizes)))


def next_noise(found: Smoothed, noise: Array, trust: Array, leverage: Array) -> Array:
    """R = Σ residual² / Σ (1 − leverage), over the samples as far as they are trusted."""
    trust = np.where(np.isfinite(found.residual + found.spread), trust, 0.0)
    squares = np.where(trust > 0, np.minimum(found.residual**2, _WILD * noise), 0.0)
    rest = np.where(trust > 0, np.clip(1 - leverage, 0, 1), 0.0)
    fading = np.exp(-(trust > 0).astype(float) / MEMORY)
    learned = _around(trust * squares, fading) / _around(trust * rest, fading)
    return np.where(np.isfinite(learned), np.maximum(learned, noise * math.exp(-_FASTEST)), noise)


def next_shares(chain: Chain, found: Smoothed, sources: Indices, shares: Array) -> Array:
    """q = q Σ (g·r)² / Σ gᵀN g. The terms of the last sum, times q, are the degrees of freedom that q takes."""
    of_source = sources[:, None] == np.arange(shares.shape[1])
    freedom = np.nan_to_num(chain.shares * found.curvature[:, : len(sources)]) @ of_source
    squares = np.minimum(np.nan_to_num(chain.shares * found.slope[:, : len(sources)] ** 2), 1e100) @ of_source
    fading = np.exp(-freedom / _FREEDOM)
    total = _around(freedom, fading)
    logs = _around(freedom * np.log(shares), fading) / total
    logs += np.clip(np.log(_around(squares, fading) / total), -_FASTEST, _FASTEST)
    return np.where(np.isfinite(logs), _clamped(np.exp(logs)), shares)


def _clamped(variances: Array) -> Array:
    return variances.clip(ud.SMALLEST, ud.LARGEST)


def _usual(squares: Array, counted: Mask) -> Array:
    """The mean of those around each step. NaN for a column in which none is counted."""
    counted = counted & np.isfinite(squares)
    squares = np.where(counted, np.minimum(squares, 1e-20 * ud.LARGEST), 0.0)
    for column in squares.T:
        if column.any():
            np.minimum(column, _WILD * np.quantile(column[column > 0], 0.9, method="lower"), out=column)
    fading = np.exp(-counted.astype(float) / _FIRST_WINDOW)
    return _around(squares, fading) / _around(counted.astype(float), fading)


def _around(values: Array, fading: Array) -> Array:
    """Σⱼ values[j] · Π fading between j and k, for each k."""
    sums = np.empty(values.shape)
    _fade_and_sum(np.ascontiguousarray(values), np.ascontiguousarray(fading), sums)
    return sums


@bare_kernel
def _fade_and_sum(values: Array, fading: Array, sums: Array) -> None:
    for i in range(values.shape[1]):
        before = after = 0.0
        for k in range(len(values)):
            before = before * fading[k, i] + values[k, i]
            sums[k, i] = before
        for k in range(len(values) - 1, -1, -1):
            after *= fading[k, i]
            sums[k, i] += after
            after += values[k, i]
