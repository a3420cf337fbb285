"""The normal distribution in one and two dimensions."""

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array, equal_rows
from extcli.numerics.quadrature import gauss_legendre

TAIL = 38.0
"""Standard deviations beyond which a normal probability underflows."""

# Gauss-Legendre orders that keep the error under 5e-15 up to each correlation.
_CORRELATIONS = np.array([0.31, 0.52, 0.68, 0.785, 0.855, 0.90, 0.95])
_ORDERS = (6, 8, 10, 12, 14, 16, 20)
_ORDER_NEAR_ONE = 16


def normal_pdf(z: Array) -> Array:
    return np.exp(-0.5 * z * z) * (1 / np.sqrt(2 * np.pi))


def bivariate_cdf(h: Array, k: Array, rho: Array, marginals: tuple[Array, Array] | None = None) -> Array:
    """P(X < h, Y < k) for standard normals with correlation `rho`, to 1e-14, after Genz (2004).

    `rho` is (n,); `h` and `k` are (..., n), so that several points can share a correlation's nodes.
    `marginals` are N(h) and N(k), for a caller that has them already.
    """
    h, k = np.clip(h, -TAIL, TAIL), np.clip(k, -TAIL, TAIL)
    below_h, below_k = marginals or (ndtr(h), ndtr(k))
    strength, sign = np.abs(rho), np.copysign(1.0, rho)
    band = np.zeros(rho.shape, np.uint8)
    for edge in _CORRELATIONS:
        band += strength > edge
    result = below_h * below_k
    for rows in equal_rows(band):
        arguments = h.take(rows, axis=-1), k.take(rows, axis=-1) * sign[rows], strength[rows]
        if band[rows[0]] < len(_ORDERS):
            result[..., rows] += sign[rows] * _density_integral_from_zero(*arguments, _ORDERS[band[rows[0]]])
        else:
            first, second = below_h.take(rows, axis=-1), below_k.take(rows, axis=-1)
            perfect = np.where(sign[rows] > 0, np.minimum(first, second), np.maximum(first + second - 1, 0))
            result[..., rows] = perfect - sign[rows] * _density_integral_to_one(*arguments)
    return np.clip(result, 0, 1, out=result)


def _density_integral_from_zero(h: Array, k: Array, rho: Array, order: int) -> Array:
    """The density at (h, k) integrated over correlations r from 0 to rho.

    In v = ((1 - r) / (1 + r))^(1/4) the nodes need no trigonometry, and fewer of them do: with u = v^4, the
    integrand is 2 v exp(-(1 + u) ((h - k)^2 / u + (h + k)^2) / 8) / (pi (1 + u)).
    """
    apart, together = -0.125 * (h - k)[..., None, :] ** 2, -0.125 * (h + k)[..., None, :] ** 2
    width, (nodes, weights) = 1 - np.sqrt(np.sqrt((1 - rho) / (1 + rho))), gauss_legendre(order)
    v = 1 - nodes[:, None] * width
    u = v * v
    u *= u
    terms = apart / u
    terms += together
    u += 1
    terms *= u
    np.exp(terms, out=terms)
    v /= u
    return np.einsum("j,jn,...jn->...n", weights, v, terms) * (width * (2 / np.pi))


def _density_integral_to_one(h: Array, k: Array, rho: Array) -> Array:
    """The same from rho to 1, in x = sqrt(1 - r^2): a series exactly, and what it leaves by quadrature."""
    product, gap_squared = h * k, (h - k) ** 2
    end_squared = np.maximum((1 - rho) * (1 + rho), 1e-100)
    end, gap = np.sqrt(end_squared), np.abs(h - k)
    second = (4 - product) / 8
    fourth = second * (12 - product) / 16
    series = 1 - second * gap_squared / 3 + fourth * gap_squared**2 / 15
    total = end * np.exp(-0.5 * (gap_squared / end_squared + product))
    total *= series + second * end_squared / 3 + fourth * end_squared * (3 * end_squared - gap_squared) / 15
    # Where the exponential would overflow, the normal tail beside it is exactly zero.
    total -= np.exp(np.minimum(-0.5 * product, 300)) * np.sqrt(2 * np.pi) * ndtr(-gap / end) * gap * series
    nodes, weights = gauss_legendre(_ORDER_NEAR_ONE)
    square = nodes[:, None] ** 2 * end_squared
    r = np.sqrt(1 - square)
    product, second, fourth = product[..., None, :], second[..., None, :], fourth[..., None, :]
    decay = gap_squared[..., None, :] * (-0.5 / square)
    exact = np.exp(decay - product / (1 + r)) / r
    left = exact - np.exp(decay - 0.5 * product) * (1 + square * (second + fourth * square))
    return (total + end * np.einsum("j,...jn->...n", weights, left)) / (2 * np.pi)
