"""Impulse responses from transfer functions. Arrays are (directions, ears, …), with the time factor exp(+iωt)."""

import wave
from pathlib import Path

import numpy as np
from scipy.spatial import QhullError, SphericalVoronoi

from dh2._arrays import Array, unit

TRAVEL = 0.30  # metres by which they are delayed, so that no ear hears a sound before it begins

_BURSTS_A_SECOND = 6
_PEAK = 0.5  # of a WAV file's range


def with_ends(responses: Array) -> Array:
    """From those at df, 2·df, … half the sample rate: with 1 at 0 Hz, and the last one real."""
    return np.concatenate([np.ones_like(responses[..., :1]), responses[..., :-1], np.abs(responses[..., -1:])], axis=-1)


def impulse_responses(spectra: Array, delay: int) -> Array:
    return np.roll(np.fft.irfft(spectra), delay, axis=-1)


def directional(spectra: Array, points: Array) -> Array:
    """Over what all directions and both ears have in common: the minimum-phase root of their mean energy."""
    energy = np.einsum("d,def->f", _shares_of_the_sphere(points), np.abs(spectra) ** 2) / spectra.shape[1]
    cepstrum = np.fft.irfft(np.log(energy) / 2)
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.asarray(spectra / np.exp(np.fft.rfft(cepstrum)))


def _shares_of_the_sphere(points: Array) -> Array:
    """Each point's. Directions that are too few, or lie in one plane, count alike."""
    directions, number, counts = np.unique(
        np.round(unit(points), 5) + 0.0, axis=0, return_inverse=True, return_counts=True
    )
    try:
        areas = SphericalVoronoi(unit(directions)).calculate_areas()
    except (ValueError, QhullError):
        areas = np.ones(len(directions))
    return np.asarray((areas / counts)[number] / areas.sum())


def write_orbit(path: Path, responses: Array, points: Array, sample_rate: float, seconds: float) -> None:
    """Bursts of noise that go once round the head, from the front to the left, by the nearest directions."""
    count = round(_BURSTS_A_SECOND * seconds)
    period = round(sample_rate / _BURSTS_A_SECOND)
    length = 2 * period // 3
    envelope = np.minimum(1, np.sin(np.pi * np.arange(length) / length) * 4)
    taps = responses.shape[2]
    random = np.random.default_rng(0)
    sound = np.zeros((responses.shape[1], count * period + taps))
    for burst in range(count):
        angle = 2 * np.pi * burst / count
        nearest = responses[(unit(points) @ [np.cos(angle), np.sin(angle), 0]).argmax()]
        noise = envelope * random.standard_normal(length)
        for ear, response in enumerate(nearest):
            sound[ear, burst * period : burst * period + length + taps - 1] += np.convolve(noise, response)

    with wave.open(str(path), "wb") as file:
        file.setnchannels(len(sound))
        file.setsampwidth(2)
        file.setframerate(round(sample_rate))
        file.writeframes(np.round(sound.T * (32767 * _PEAK / np.abs(sound).max())).astype("<i2").tobytes())
