"""Triples made to mislead, and a strategy that proposes them."""

import attrs
import numpy as np

import monotone as mt

EXTREMES = (0.0, 5e-324, 1e-310, 1e-300, 1e-15, 1e15, 1e300, np.inf, -np.inf, np.nan, -1.0)


def odd_step(dice, natural):
    """A step of any size. Powers of two lose their digits without a trace."""
    kind = dice.weighted({"natural": 2, "far": 4, "power of two": 3, "extreme": 2})
    if kind == "extreme":
        return dice.pick([5e-324, 5e-324, 1e-310, 1e-300, 1e300])
    if kind == "power of two":
        return 2.0 ** (round(np.log2(natural)) + dice.between(-100, 100))
    return natural * (dice.power(-1, 1) if kind == "natural" else dice.power(-20, 20))


def varied_number(dice, number):
    if dice.chance(0.5):
        return dice.pick(EXTREMES)
    return number * dice.pick([0.5, 2.0, -1.0, 1 + 1e-6, 1 - 1e-6, dice.power(-12, 12)])


def varied_array(dice, array):
    kind = dice.weighted({"all": 3, "one": 3, "noise": 4, "shape": 2, "number": 1})
    if kind == "shape" or not array.size:
        flat = array.ravel()
        return dice.pick(
            [flat[:0], flat[:1], flat[1:], flat[None], flat[:, None], np.tile(flat, 2)]
        )
    if kind == "number":
        return varied_number(dice, float(array.flat[0]))
    if kind == "all":
        return (
            np.full(array.shape, dice.pick(EXTREMES))
            if dice.chance(0.5)
            else array * varied_number(dice, 1.0)
        )
    changed = np.array(array, float)
    if kind == "one":
        at = dice.between(0, array.size - 1)
        changed.flat[at] = varied_number(dice, changed.flat[at])
        return changed
    return changed + dice.normal(np.abs(changed).max() * dice.power(-16, 0), array.shape)


def varied_tuple(dice, entries):
    if entries and dice.chance(0.4):
        at = dice.between(0, len(entries) - 1)
        return (*entries[:at], varied(dice, entries[at], None), *entries[at + 1 :])
    options = [(), entries[1:], entries[::-1], entries * 2]
    if all(isinstance(entry, int) for entry in entries):
        options += [(0, *entries), (1, *entries), (*entries, 1)]
    return dice.pick(options)


def varied(dice, value, like):
    """Another value for a field. `like` is an array that might fit a field that is None."""
    if value is None:
        fitting = varied_array(dice, like) if like is not None and dice.chance(0.5) else like
        return fitting if dice.chance(0.4) else varied_number(dice, dice.power(-12, 12))
    if dice.chance(0.06):
        return None
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, int | np.integer):
        # No size here could be allocated by accident: it is either small or absurd.
        return dice.pick([0, 1, 2, -1, value + 1, value - 1, 2**62])
    if isinstance(value, float):
        return varied_number(dice, value)
    if isinstance(value, np.ndarray):
        return varied_array(dice, value)
    if isinstance(value, tuple):
        return varied_tuple(dice, value)
    if isinstance(value, str):
        return dice.pick(["", value[::-1], value[1:], value * 2])
    return evolved(dice, value, like) if attrs.has(type(value)) else None


def evolved(dice, record, like):
    """An attrs record with one field changed, or one field of a record inside it."""
    fields = [field for field in attrs.fields(type(record)) if field.init]
    # Records inside have more fields to try.
    fields += [field for field in fields if attrs.has(type(getattr(record, field.name)))] * 3
    field = dice.pick(fields)
    return attrs.evolve(record, **{field.alias: varied(dice, getattr(record, field.name), like)})


def still(dice, operator, w, units):
    """A step from w that goes nowhere if it is lost to rounding."""
    return operator.triple(w, odd_step(dice, units.step))


def aimed(dice, operator, w, units):
    """A forward–backward step, whose v is zero if the resolvent loses w."""
    step = odd_step(dice, units.step)
    return operator.triple(w - step * operator.evaluate(w), step)


def elsewhere(dice, operator, w, units):
    away = dice.normal(units.size * dice.power(-3, 6), w.shape)
    return dice.pick([still, aimed])(dice, operator, w + away, units)


def ordinary(dice, operator, w, units):
    step = units.step * dice.power(-2, 0)
    return operator.triple(w - step * operator.evaluate(w), step)


def enlarged(dice, operator, w, units):
    """Misuse of `extragradient_triple`: B's share is taken where it cancels F, however far."""
    base, step = operator.triple(w, units.step), odd_step(dice, units.step)
    if dice.chance(0.6):
        step = units.step * dice.power(2, 10)
    pull = -operator.evaluate(base.y)
    # The normal at the end of a long step is nearly the pull itself.
    end = operator.resolve(base.y + units.step * 1e3 * pull, units.step * 1e3)
    return operator.extragradient_triple(base, dice.pick([end, w]) + step * pull, step)


def cocoercive(dice, operator, w, units):
    """Misuse of `cocoercive_triple`: F is taken anywhere."""
    at = w + dice.normal(units.size * dice.power(-12, 6), w.shape)
    return operator.cocoercive_triple(at, w, odd_step(dice, units.step))


def bare(dice, operator, w, units):
    """A triple with no evidence, which says that a point is a solution or nearly one."""
    y = w if dice.chance(0.5) else ordinary(dice, operator, w, units).y
    v = dice.normal(units.force * dice.power(-16, 0), w.shape) * dice.chance(0.6)
    eps = dice.pick([0.0, 0.0, 5e-324, 1e-300, units.size * units.force * dice.power(-16, 2)])
    return mt.EpsEnlargement(y, v, eps)


def altered(dice, operator, w, units):
    triple = dice.pick([ordinary, ordinary, aimed, enlarged])(dice, operator, w, units)
    if dice.chance(0.3):
        return attrs.evolve(triple, v=triple.v * dice.pick([0.0, 1e-9, 0.5]))
    return evolved(dice, triple, w)


TRICKS = {still: 3, aimed: 4, elsewhere: 2, enlarged: 4, cocoercive: 1, bare: 2, altered: 3}


def odd_triple(dice, trick, operator, w, units):
    """What the trick makes, or None if it cannot even be built."""
    try:
        return trick(dice, operator, w, units)
    except Exception:  # a constructor may turn nonsense down in any way that it likes
        return None


class Hostile(mt.Strategy):
    """Proposes one kind of odd triple, with any λ."""

    def __init__(self, dice, units):
        self.dice, self.units, self.trick = dice, units, dice.weighted(TRICKS)

    def propose(self, subproblem):
        dice, operator, w = self.dice, subproblem.operator, subproblem.w
        triple = odd_triple(dice, self.trick, operator, w, self.units)
        triple = triple or odd_triple(dice, elsewhere, operator, w, self.units)
        if triple is None:
            raise mt.Stalled("no triple could be built")
        if dice.chance(0.3):
            subproblem.offer(triple)
        if dice.chance(0.3) and triple.y.shape == w.shape and triple.v.any():
            # The λ that gives the triple its best chance in (9).
            return float(np.linalg.norm(triple.y - w) / np.linalg.norm(triple.v)), triple
        lam = self.units.step if dice.chance(0.5) else odd_step(dice, self.units.step)
        return (dice.pick(EXTREMES) if dice.chance(0.05) else lam), triple

    def __repr__(self):
        return f"Hostile({self.trick.__name__})"
