"""Kitahara's equations in plain float64 NumPy: the baselines, and the tests' references.

Matrices are as in the paper: A is (element, beam), Y (element, pulse), and U (Doppler bin, beam).
"""

import numpy as np

RELAXATION = 1.9


def steering(positions, elevations, wavelength):
    return np.exp(-2j * np.pi * np.outer(positions, np.sin(np.radians(elevations))) / wavelength)


def to_spectra(x):
    return np.fft.fftshift(np.fft.fft(x, norm="ortho"), axes=-1).T


def to_pulses(u):
    return np.fft.ifft(np.fft.ifftshift(u.T, axes=-1), norm="ortho")


def paper_weights(method, elements, doppler_group, elevation_group):
    if method == "nl1":
        return 1.5e-3 * elements / doppler_group**0.5, 2.5e-4 * elements / elevation_group**0.5
    return 6.5e-4 * elements * doppler_group**0.5, 7.5e-5 * elements * elevation_group**0.5


class Groups:
    """B of eqs. 37 and 40, by indexing along the first axis."""

    def __init__(self, length, size):
        self.size = size
        self.members = (np.arange(length) + np.arange(size)[:, None]) % length
        self.owners = (
            np.arange(size)[:, None],
            (np.arange(length) - np.arange(size)[:, None]) % length,
        )

    def copy(self, u):
        return u[self.members]

    def add(self, z):
        return z[self.owners].sum(axis=0)


def shrink(z, threshold):
    """Eq. 81."""
    norms = np.sqrt((z.real**2 + z.imag**2).sum(axis=0))
    return z * np.maximum(1 - threshold / np.maximum(norms, 1e-300), 0)


def _setting(a, y, weights, groups, wrapping_weight):
    pulses, beams = y.shape[1], a.shape[1]
    wraps = np.arange(beams)[:, None] > beams - groups[1]
    xi2 = np.where(wraps, wrapping_weight, weights[1])
    return Groups(pulses, groups[0]), Groups(beams, groups[1]), weights[0], xi2


def nl1(a, y, weights, groups, gamma=1000.0, stop=None, iterations=1000, inverse=None):
    """Eqs. 47, 48, 52 and 53, with the paper's stopping rule unless ``stop`` is given."""
    bf, be, xi1, xi2 = _setting(a, y, weights, groups, 0.0)
    inverse = nl_inverse(a, gamma, sum(groups)) if inverse is None else inverse
    data = gamma * to_spectra(y) @ a.conj()
    u = np.zeros_like(data)
    copies1, copies2 = bf.copy(u), be.copy(u.T)
    v1, v2 = 0 * copies1, 0 * copies2
    for _ in range(iterations):
        z1, z2 = shrink(copies1 + v1, gamma * xi1), shrink(copies2 + v2, gamma * xi2)
        v1, v2 = v1 + copies1 - z1, v2 + copies2 - z2
        previous, u = u, (data + bf.add(z1 - v1) + be.add(z2 - v2).T) @ inverse
        copies1, copies2 = bf.copy(u), be.copy(u.T)
        v1, v2 = v1 + (RELAXATION - 1) * (copies1 - z1), v2 + (RELAXATION - 1) * (copies2 - z2)
        if np.linalg.norm(u - previous) <= (y.shape[1] / 256 if stop is None else stop):
            break
    return to_pulses(u)


def nl2(a, y, weights, groups, gamma=1000.0, stop=None, iterations=1000, inverse=None):
    """Eqs. 59 to 67."""
    bf, be, xi1, xi2 = _setting(a, y, weights, groups, np.inf)
    inverse = nl_inverse(a, gamma, 1) if inverse is None else inverse
    data = gamma * to_spectra(y) @ a.conj()
    u = np.zeros_like(data)
    images = [bf.copy(u), be.copy(u.T), u, u, u]
    duals = [0 * image for image in images]
    for _ in range(iterations):
        points = [image + dual for image, dual in zip(images, duals, strict=True)]
        consensus = sum(points[2:]) / 3
        proximal = [shrink(points[0], gamma * xi1), shrink(points[1], gamma * xi2)] + 3 * [
            consensus
        ]
        duals = [point - near for point, near in zip(points, proximal, strict=True)]
        pulls = [near - dual for near, dual in zip(proximal, duals, strict=True)]
        previous, u = u, (data + pulls[2]) @ inverse
        z1, z2 = pulls[0] + bf.copy(pulls[3]), pulls[1] + be.copy(pulls[4].T)
        z1, z2 = z1 - bf.copy(bf.add(z1) / (bf.size + 1)), z2 - be.copy(be.add(z2) / (be.size + 1))
        images = [z1, z2, u, bf.add(z1), be.add(z2).T]
        duals = [
            dual + (RELAXATION - 1) * (image - near)
            for dual, image, near in zip(duals, images, proximal, strict=True)
        ]
        if np.linalg.norm(u - previous) <= (y.shape[1] / 256 if stop is None else stop):
            break
    return to_pulses(u)


def nl_inverse(a, gamma, diagonal):
    """The matrix of eqs. 52 and 63, which all cells share."""
    return np.linalg.inv(gamma * a.T @ a.conj() + diagonal * np.eye(a.shape[1]))


def unit_gain_weights(a, covariance):
    """Eqs. 23 and 29."""
    w = np.linalg.solve(covariance, a)
    return w / np.sum(a.conj() * w, axis=0)


def mmse(a, y, noise, tolerance=1e-3, iterations=1000):
    """Eq. 30."""
    x = a.conj().T @ y / len(a)
    for _ in range(iterations):
        covariance = (a * np.mean(np.abs(x) ** 2, axis=1)) @ a.conj().T + noise * np.eye(len(a))
        previous, x = x, unit_gain_weights(a, covariance).conj().T @ y
        if np.linalg.norm(x - previous) <= tolerance * np.linalg.norm(previous):
            break
    return x


def spread_weighted(positions, directions, powers, beams, noise, spread=2.0):
    """Rows w^H that minimise sum p |w^H a|^2 (1 + spread du^2) + noise |w|^2 at unit gain.

    Positions are in wavelengths, angles in degrees, and du in beamwidths.
    """
    a, aperture = steering(positions, directions, 1), np.ptp(positions)
    rows = []
    for beam in beams:
        du = (np.sin(np.radians(directions)) - np.sin(np.radians(beam))) * aperture
        cost = (a * powers * (1 + spread * du**2)) @ a.conj().T + noise * np.eye(len(a))
        rows.append(unit_gain_weights(steering(positions, [beam], 1), cost)[:, 0].conj())
    return np.array(rows)
