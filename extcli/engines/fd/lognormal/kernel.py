"""The compiled loops: values backwards through a trade's intervals, and then the price's slopes forwards.

Each interval counts as one unit of time, so that its interest, growth and variance are the equation's coefficients:
A V = variance S^2 V'' / 2 + growth S V' - interest V. A step of length h is two solves with M = 1 - c h A, for
c = 1 - 1 / sqrt(2) (Alexander, 1977). That is of second order and damps kinks, and it keeps no history, so it need not
start afresh at each pillar. Exercise is as in `obstacle`, for the one stretch of spots that a convex value can have.

Every operation writes a row of the tape. The adjoint reads them in reverse, carrying the price's slope by the value at
each node: the discounted chance of being there, and not yet having stopped. Spots start out of the money.
"""

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.compiled import compiled

INTEREST, GROWTH, VARIANCE, STRIKE, ESCROW, EVENT, DROP, FEE, STEPS, BEND = range(10)
"""What is known of an interval. The first three accrue over it, the strike is as quoted, and the escrow is that at its
start. An event ends it, in which the spot may drop or a fee be due. Its steps grow by the bend, from that end back."""
PILLAR, DIVIDEND, DATE = range(3)

_STAGE = 1 - np.sqrt(0.5)
_ONWARD = (1 - _STAGE) / _STAGE
"""The second solve starts from the first one's change, times this."""
_HUGE = 1e100
_YES, _NO = np.True_, np.False_
"""A plain True and False would each have a function compiled for it."""
_INVERSE, _LOWER, _UPPER = range(3)
"""The rows of M's factors: each pivot's inverse, and that times the weights on the two neighbours."""


@compiled
def _derivatives(spots: Array) -> Array:
    """(2, 2, nodes): the weights of S V' and of S^2 V'' / 2 on V's rise to the node before and to the node after.
    The value is linear at both ends."""
    weights = np.zeros((2, 2, spots.size))
    for node in range(1, spots.size - 1):
        back, on = 1 - spots[node - 1] / spots[node], spots[node + 1] / spots[node] - 1
        before, after = 1 / (back * (back + on)), 1 / (on * (back + on))
        weights[0, 0, node], weights[0, 1, node] = -on * before, back * after
        weights[1, 0, node], weights[1, 1, node] = before, after
    weights[0, 1, 0], weights[0, 0, -1] = spots[0] / (spots[1] - spots[0]), spots[-1] / (spots[-2] - spots[-1])
    return weights


@compiled
def _fill_bands(weights: Array, interval: Array, bands: Array) -> None:
    """A's weights on the two neighbours, with the least diffusion added that leaves neither negative."""
    for node in range(bands.shape[1]):
        variance, before, after = interval[VARIANCE], weights[1, 0, node], weights[1, 1, node]
        back, on = interval[GROWTH] * weights[0, 0, node], interval[GROWTH] * weights[0, 1, node]
        if before > 0:
            variance = max(variance, -back / before, -on / after)
        bands[0, node], bands[1, node] = back + variance * before, on + variance * after


@compiled
def _stage(interval: Array, steps: int, solve: int) -> tuple[float, float]:
    """A solve's weight c h, and the share of the interval that is before the time which it comes to."""
    bend, near, far = interval[BEND], (solve // 2) / steps, (solve // 2 + 1) / steps
    near, far = near * (1 - bend + bend * near), far * (1 - bend + bend * far)
    return _STAGE * (far - near), 1 - (far if solve % 2 else near + _STAGE * (far - near))


@compiled
def _strike(interval: Array, share: float) -> float:
    """What the model's spot is exercised against."""
    return float(interval[STRIKE] - (interval[ESCROW] * np.exp(share * interval[GROWTH]) if interval[ESCROW] else 0.0))


@compiled
def _factorise(bands: Array, weight: float, own: float, factors: Array) -> None:
    """Of M, whose rows add up to `own`. The pivots are ratios of determinants, which need not wait for a division."""
    determinant, earlier, coupled = 1.0, 0.0, 0.0
    for node in range(bands.shape[1]):
        lower, upper = weight * bands[0, node], weight * bands[1, node]
        if determinant > _HUGE:
            determinant, earlier = determinant / _HUGE, earlier / _HUGE
        determinant, earlier = (own + lower + upper) * determinant - lower * coupled * earlier, determinant
        factors[_INVERSE, node], factors[_LOWER, node], coupled = earlier, determinant, upper
    for node in range(bands.shape[1]):
        inverse = factors[_INVERSE, node] = factors[_INVERSE, node] / factors[_LOWER, node]
        factors[_LOWER, node] = weight * inverse * bands[0, node]
        factors[_UPPER, node] = weight * inverse * bands[1, node]


@compiled
def _free_stretch(factors: Array, known: Array, count: int, stops: np.bool, values: Array) -> tuple[int, float]:
    """Solves M w = `known` on the first `count` nodes, or if it `stops`, up to the first that would be exercised. Gives
    the number of nodes solved, and the share of a cell from the last of them to the boundary."""
    carried, share = 0.0, 1.0
    for node in range(count):
        own = known[node] * factors[_INVERSE, node]
        carried = values[node] = own + factors[_LOWER, node] * carried
        if carried < 0 and stops and 2 * carried < own:
            count, last = node, max(node - 1, 0)
            cost = -known[last] * factors[_INVERSE, last]
            if node > 0 and cost > 0:
                ratio = 2 * values[last] / cost + 1
                stiffness = abs(2 / (factors[_LOWER, last] + factors[_UPPER, last]) - 1)
                share = min(ratio / (1 + np.sqrt(1 + stiffness * ratio)), 1.0)
                values[last] += 0.5 * cost * (1 - share) ** 2
            break
    carried = 0.0
    for back in range(count):
        at = np.uint64(count - 1 - back)
        carried = values[at] = values[at] + factors[_UPPER, at] * carried
    return count, share


@compiled
def _from_the_money(bands: Array, weight: float, own: float) -> Array:
    """The factors with the nodes in the other order."""
    size = bands.shape[1]
    turned, factors = np.empty((2, size)), np.empty((3, size))
    for node in range(size):
        turned[0, node], turned[1, node] = bands[1, size - 1 - node], bands[0, size - 1 - node]
    _factorise(turned, weight, own, factors)
    return factors


@compiled
def _turn(values: Array) -> None:
    for node in range(values.size // 2):
        values[node], values[-1 - node] = values[-1 - node], values[node]


@compiled
def _far_stretch(factors: Array, turned: Array, known: Array, first: int, values: Array) -> tuple[int, int, float]:
    """Where waiting gains again beyond the `first` free nodes. Gives their number once more, that of the free nodes at
    the far end, and its share."""
    size = values.size
    _turn(known)
    _turn(values)
    last, share = _free_stretch(turned, known, size - first, _YES, values)
    _turn(known)
    _turn(values)
    if first + last == size:
        return _free_stretch(factors, known, size, _NO, values)[0], 0, 1.0
    return first, last, share


@compiled
def _transposed_stretch(factors: Array, count: int, share: float, mass: Array) -> None:
    """The adjoint of `_free_stretch`. The boundary's own move counts only to second order, but its place in the last
    cell is that of a zero."""
    if count == 0:
        return
    total = upper = 0.0
    for node in range(count):
        total, upper = mass[node] + upper * total, factors[_UPPER, node]
        mass[node] = total
    coupling = 0.5 * (factors[_LOWER, count - 1] + factors[_UPPER, count - 1])
    mass[count - 1] *= share / (share + coupling * (1 - share) + 1e-300)
    total = lower = 0.0
    for back in range(count):
        at = np.uint64(count - 1 - back)
        total, lower = mass[at] + lower * total, factors[_LOWER, at]
        mass[at] = total * factors[_INVERSE, at]
    mass[count - 1] *= 0.5 * (1 + share)


@compiled
def _corrections(inside: float, outside: float) -> tuple[float, float, float]:
    """For a cell in which a level falls through zero: the share of it that is inside. A gain g that is taken there is
    sampled as its mean under each node's hat, so that the error does not wander with that share. That adds a g_in +
    b g_out to the node outside, for these a and b, and takes the mirror image from the node inside."""
    share = inside / (inside - outside)
    return share, share**2 / 2 - share**3 / 3, share**3 / 3


@compiled
def _take(level: Array, gain: Array, values: Array, mass: Array, adjoint: np.bool) -> float:
    """Adds the `gain` to `values` where the `level` is positive. The `adjoint` instead gives them the slopes by the
    gain, from the `mass` on the sum, and returns the slope by a rise of the whole level."""
    by_level = 0.0
    for node in range(level.size):
        if level[node] > 0:
            values[node] += mass[node] if adjoint else gain[node]
    for cell in range(level.size - 1):
        if (level[cell] > 0) != (level[cell + 1] > 0):
            inside, outside = (cell, cell + 1) if level[cell] > 0 else (cell + 1, cell)
            share, near, far = _corrections(level[inside], level[outside])
            _, other_near, other_far = _corrections(level[outside], level[inside])
            if adjoint:
                values[inside] += near * mass[outside] - other_far * mass[inside]
                values[outside] += far * mass[outside] - other_near * mass[inside]
                jump = (1 - share) * gain[inside] + share * gain[outside]
                there = (1 - share) * mass[inside] + share * mass[outside]
                by_level += jump * there / (level[inside] - level[outside])
            else:
                values[outside] += near * gain[inside] + far * gain[outside]
                values[inside] -= other_near * gain[outside] + other_far * gain[inside]
    return by_level


@compiled
def _drop(spots: Array, amount: float, source: Array, target: Array, adjoint: np.bool) -> None:
    """The value before a dividend is that at the spot less the `amount` after it: a cubic's, or a line's below the
    mesh. The `adjoint` moves mass the other way."""
    size, start, rising = spots.size, 0, spots[1] > spots[0]
    target[:] = 0.0
    for node in range(size):
        spot = max(spots[node] - amount, 0.0)
        while start < size - 4 and (spots[start + 2] < spot) == rising:
            start += 1
        first, count = start, 4
        if spot < min(spots[1], spots[-2]):
            first, count = 0 if rising else size - 2, 2
        for one in range(first, first + count):
            above = below = 1.0
            for other in range(first, first + count):
                if other != one:
                    above, below = above * (spot - spots[other]), below * (spots[one] - spots[other])
            if adjoint:
                target[one] += above / below * source[node]
            else:
                target[node] += above / below * source[one]


@compiled
def _choice(interval: Array, spots: Array, by_writer: bool, part: int, values: Array, work: Array) -> None:
    """Fills the level and the gain of `_take` for an interval's end. Part 0 lets an extension lapse that is not worth
    its fee, and part 1 is exercise."""
    sign, strike = 1.0 if spots[1] > spots[0] else -1.0, _strike(interval, 1.0)
    for node in range(spots.size):
        pays = part * sign * (spots[node] - strike)
        work[1, node] = pays - values[node]
        work[0, node] = pays if by_writer and interval[EVENT] == DATE else work[1, node]


@compiled
def _roll_back(
    intervals: Array, spots: Array, weights: Array, refinement: int, by_writer: bool, tape: Array, edges: Array
) -> tuple[int, float]:
    """Gives the row of the tape that has today's values, and the most that they lack where exercise has more than one
    stretch. `edges` gets, for each solve, the number of free nodes at each end and its share."""
    sign, size = 1.0 if spots[1] > spots[0] else -1.0, spots.size
    bands, factors, work = np.empty((2, size)), np.empty((3, size)), np.empty((3, size))
    known, values, row, neglected = np.empty(size), np.empty(size), 0, 0.0
    tape[0] = 0.0
    for place in range(len(intervals) - 1, -1, -1):
        interval = intervals[place]
        if interval[EVENT] != PILLAR:
            if interval[DROP]:
                _drop(spots, interval[DROP], tape[row], tape[row + 1], _NO)
            else:
                for node in range(size):
                    tape[row + 1, node] = tape[row, node] - interval[FEE]
            row += 1
            for part in range(0 if interval[FEE] else 1, 2):
                _choice(interval, spots, by_writer, part, tape[row], work)
                row += 1
                for node in range(size):
                    tape[row, node] = tape[row - 1, node]
                _take(work[0], work[1], tape[row], work[2], _NO)
        steps = int(interval[STEPS]) * refinement
        if steps > 0:
            _fill_bands(weights, interval, bands)
        for solve in range(2 * steps):
            weight, share = _stage(interval, steps, solve)
            own, strike = 1 + weight * interval[INTEREST], _strike(interval, share)
            if solve % 2 == 0:
                _factorise(bands, weight, own, factors)
            slope, level, start = sign * (own - weight * interval[GROWTH]), sign * own * strike, row - solve % 2
            for node in range(size):
                history = tape[start, node] + _ONWARD * (tape[row, node] - tape[start, node])
                known[node] = history - (slope * spots[node] - level)
            first, first_share = _free_stretch(factors, known, size, _YES, values)
            last, last_share, gains = 0, 1.0, 0
            for node in range(size - first):
                gains += known[np.uint64(first + node)] > 0
            if gains:
                turned = _from_the_money(bands, weight, own)
                first, last, last_share = _far_stretch(factors, turned, known, first, values)
                gain = 0.0
                for node in range(first, size - last):
                    gain = max(gain, known[node])
                neglected += gain
            row += 1
            edges[row, 0], edges[row, 1], edges[row, 2], edges[row, 3] = first, first_share, last, last_share
            for node in range(size):
                is_free = (node < first) | (node >= size - last)
                tape[row, node] = sign * (spots[node] - strike) + (values[node] if is_free else 0.0)
    return row, neglected


@compiled
def _sums(weights: Array, values: Array, mass: Array, count: int) -> tuple[float, float, float]:
    """Of the `mass` on the first `count` nodes with V, S V' and S^2 V'' / 2."""
    level = slope = bend = back = 0.0
    for node in range(count):
        on = values[np.uint64(min(node + 1, values.size - 1))] - values[node]
        level += mass[node] * values[node]
        slope += mass[node] * (weights[0, 1, node] * on - weights[0, 0, node] * back)
        bend += mass[node] * (weights[1, 1, node] * on - weights[1, 0, node] * back)
        back = on
    return level, slope, bend


@compiled
def _adjoint(
    intervals: Array,
    spots: Array,
    weights: Array,
    refinement: int,
    by_writer: bool,
    tape: Array,
    edges: Array,
    mass: Array,
    delta: float,
    slopes: Array,
) -> None:
    """From the `mass` on the tape's last row. Adds to `slopes`, (intervals, 3), those by each one's interest, growth
    and variance. Growth lowers the escrow before it, and so raises the model's spot by its `delta`."""
    sign, size, row = 1.0 if spots[1] > spots[0] else -1.0, spots.size, len(tape) - 1
    bands, factors, work, later = np.empty((2, size)), np.empty((3, size)), np.empty((2, size)), np.empty(size)
    by_escrows = -delta
    for place in range(len(intervals)):
        interval, sums = intervals[place], slopes[place]
        steps = int(interval[STEPS]) * refinement
        if steps > 0:
            _fill_bands(weights, interval, bands)
        for solve in range(2 * steps - 1, -1, -1):
            weight, share = _stage(interval, steps, solve)
            own = 1 + weight * interval[INTEREST]
            if solve % 2:
                _factorise(bands, weight, own, factors)
            first, last, before = int(edges[row, 0]), int(edges[row, 2]), mass.sum() if interval[ESCROW] else 0.0
            _transposed_stretch(factors, first, edges[row, 1], mass)
            mass[first : size - last] = 0.0
            if last:
                _turn(mass)
                _transposed_stretch(_from_the_money(bands, weight, own), last, edges[row, 3], mass)
                _turn(mass)
            level, slope, bend = _sums(weights, tape[row], mass, size if last else first)
            # What has stopped is paid the escrow too.
            stopped = before - own * mass.sum() if interval[ESCROW] else 0.0
            by_escrow = sign * stopped * np.exp(share * interval[GROWTH])
            sums[0] -= weight * level
            sums[1] += weight * slope + share * interval[ESCROW] * by_escrow
            sums[2] += weight * bend
            by_escrows += by_escrow
            for node in range(size):
                if solve % 2:
                    later[node], mass[node] = (1 - _ONWARD) * mass[node], _ONWARD * mass[node]
                else:
                    mass[node] += later[node]
            row -= 1
        if interval[EVENT] != PILLAR:
            for part in range(1, -1 if interval[FEE] else 0, -1):
                row -= 1
                _choice(interval, spots, by_writer, part, tape[row], work)
                later[:] = 0.0
                by_level = _take(work[0], work[1], later, mass, _YES)
                by_escrow = part * sign * (later.sum() + by_level) * np.exp(interval[GROWTH])
                sums[1] += interval[ESCROW] * by_escrow
                by_escrows += by_escrow
                for node in range(size):
                    mass[node] -= later[node]
            row -= 1
            if interval[DROP]:
                _drop(spots, interval[DROP], mass, later, _YES)
                for node in range(size):
                    mass[node] = later[node]
        sums[1] -= interval[ESCROW] * by_escrows
        by_escrows *= np.exp(-interval[GROWTH])


@compiled
def solve_trades(tables: Array, meshes: Array, by_writer: bool, values: Array, at_spot: Array, slopes: Array) -> None:
    """On three meshes, each twice as fine as the last; see `Grids`. For (trades, 3) it fills

    `values`, (2, 3): of the first period alone and of the whole, at the spot and a coarse cell to either side;
    `at_spot`, (4,): delta, gamma, the distance to a boundary in log spot, and what `_roll_back` may lack;
    `slopes`, unless it is empty: as in `_adjoint`.
    """
    for trade in range(len(tables)):
        spot, focus, step, outside, inside, level, steps, to_first, to_last = meshes[trade]
        whole, first = tables[trade, : int(to_last)], tables[trade, : int(to_first)]
        for mesh in range(3):
            cell, refinement = 2**mesh, int(level) * 2**mesh
            centre, size = int(outside) * refinement, int(outside + inside) * refinement + 1
            spots = np.empty(size)
            for node in range(size):
                stretch = np.exp((node - centre) * step / refinement)
                spots[node] = spot * np.exp(0.5 * focus * (stretch - 1 / stretch))
            weights, rows = _derivatives(spots), 2 * refinement * int(steps) + 3 * len(whole) + 1
            tape, edges, found = np.empty((rows, size)), np.empty((rows, 4)), at_spot[trade, mesh]
            row = 0
            for part in range(0 if to_first < to_last else 1, 2):
                row, neglected = _roll_back(
                    whole if part else first, spots, weights, refinement, by_writer, tape, edges
                )
                found[3] += neglected
                for side in range(3):
                    values[trade, mesh, part, side] = tape[row, centre + (side - 1) * cell]
                    if to_first == to_last:
                        values[trade, mesh, 0, side] = values[trade, mesh, 1, side]
            back, on = tape[row, centre - 1] - tape[row, centre], tape[row, centre + 1] - tape[row, centre]
            found[0] = (weights[0, 0, centre] * back + weights[0, 1, centre] * on) / spot
            found[1] = 2 * (weights[1, 0, centre] * back + weights[1, 1, centre] * on) / spot**2
            free, share, beyond, other_share = edges[row]
            if free < centre < size - 1 - beyond:
                found[0], found[1] = np.sign(focus), 0.0
            found[2] = np.inf
            for edge in (free - 1 + share, size - beyond - other_share):
                if 0 < edge < size - 1:
                    found[2] = min(found[2], abs(focus * np.sinh((edge - centre) * step / refinement)))
            if slopes.size:
                mass = np.zeros(size)
                mass[centre] = 1.0
                written, sums = tape[: row + 1], slopes[trade, mesh]
                _adjoint(whole, spots, weights, refinement, by_writer, written, edges, mass, found[0], sums)
