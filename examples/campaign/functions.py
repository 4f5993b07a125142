"""The judge's own convex functions. Each stands for its subdifferential.

Norms are not here: each is the `Inverse` of the normal cone of its dual ball.
"""

from .calculus import Node, Resolved, Wrapper
from .exact import ONE, ZERO, Undecided, array, length, mp

#: exp(−FAR) is zero as far as the judge can see, and mpmath is slow far beyond it.
FAR = 10_000
#: A Newton step this small leaves an error of its square.
SETTLED = mp.mpf(10) ** -90


class Indicator(Wrapper):
    """The same operator as the set, though lifting tells the two apart."""

    def resolve(self, z, step):
        return self.inner.resolve(z, step)

    def sizes(self, x, b):
        return self.inner.sizes(x, b)


class Distance(Wrapper):
    def __init__(self, inner, weight):
        super().__init__(inner)
        self.weight = weight

    def resolve(self, z, step):
        away = z - self.inner.resolve(z, step).point
        distance = self.metric.norm(away)
        move = min(distance, step * self.weight)
        point = z - away * (move / distance) if distance else z
        return Resolved(point, lambda: self.weight * (distance - move))

    def sizes(self, x, b):
        position, force = self.inner.sizes(x, b)
        return position, force + float(self.weight) / self.metric.least**0.5


class Separable(Node):
    """Σ weightᵢ·φ(xᵢ, parameterᵢ), in a space with diagonal weights."""

    def __init__(self, metric, weights, parameters):
        super().__init__(metric)
        self.weights, self.parameters = weights, parameters
        self.force_data = length(weights) / metric.least

    def resolve(self, z, step):
        steps = self.weights / self.metric.weights * step
        point = array(map(self.prox, z, steps, self.parameters))
        return Resolved(point, lambda: mp.fdot(self.weights, map(self.phi, point, self.parameters)))

    def apply(self, x):
        return self.metric.represent(self.weights * array(map(self.derivative, x, self.parameters)))


class ElasticNet(Separable):
    """φ = threshold·|x| + x²/2."""

    def __init__(self, metric, weights, thresholds):
        super().__init__(metric, weights, thresholds)
        self.lipschitz = self.force_data
        self.force_data = length(weights * thresholds) / metric.least

    def phi(self, x, threshold):
        return threshold * abs(x) + x * x / 2

    def prox(self, z, step, threshold):
        return mp.sign(z) * max(abs(z) - step * threshold, ZERO) / (1 + step)


class Huber(ElasticNet):
    is_smooth = True

    def phi(self, x, threshold):
        slope = self.derivative(x, threshold)
        return slope * (x - slope / 2)

    def derivative(self, x, threshold):
        return max(-threshold, min(threshold, x))

    def prox(self, z, step, threshold):
        return z - step * self.derivative(z / (1 + step), threshold)


class Hinge(Separable):
    position_data = 1.0

    def phi(self, x, label):
        return max(1 - label * x, ZERO)

    def prox(self, z, step, label):
        return z + label * min(step, self.phi(z, label))


def newton(correction, x):
    for _ in range(100):
        change = correction(x)
        x -= change
        if abs(change) <= SETTLED:
            return x
    raise Undecided("Newton's method does not settle")


def omega(a):
    """The w with w + log w = a."""
    if a < -FAR:
        return ZERO

    def correction(log):
        w = mp.exp(log)
        return (w + log - a) / (w + 1)

    return mp.exp(newton(correction, a if a < 1 else mp.log(a)))


class LogisticLoss(Separable):
    is_smooth, position_data = True, 1.0

    def __init__(self, metric, weights, labels):
        super().__init__(metric, weights, labels)
        self.lipschitz = self.force_data / 4

    def phi(self, x, label):
        return max(-label * x, ZERO) + mp.log1p(mp.exp(-min(abs(x), FAR)))

    def derivative(self, x, label):
        return -label / (1 + mp.exp(max(-FAR, min(FAR, label * x))))

    def prox(self, z, step, label):
        start = label * z
        if start < -step / 2:  # mirror it, so that the margin is positive
            return -label * self._margin(-start - step, step)
        return label * self._margin(start, step)

    def _margin(self, start, step):
        def correction(margin):
            pull = -self.derivative(margin, ONE)
            return (margin - start - step * pull) / (1 + step * pull * (1 - pull))

        if start > FAR:
            return start
        # From this lower bound Newton's method rises to the root, as the equation is concave.
        return newton(correction, max(start + omega(mp.log(step / 2) - start), ZERO))


def positive_root(linear, constant):
    """The x ≥ 0 with x² − linear·x = constant."""
    root = mp.sqrt(linear * linear + 4 * constant)
    return (linear + root) / 2 if linear >= 0 else 2 * constant / (root - linear)


class LogBarrier(Separable):
    def __init__(self, metric, weights):
        super().__init__(metric, weights, weights)
        self.force_data = 0.0  # its weight is a position times a force

    def phi(self, x, _):
        return -mp.log(x)

    def prox(self, z, step, _):
        return positive_root(z, step)


class Entropy(Separable):
    def phi(self, x, reference):
        return x * mp.log(x / reference) if x else ZERO

    def prox(self, z, step, reference):
        return step * omega(z / step - 1 + mp.log(reference / step))


class KullbackLeibler(Separable):
    def phi(self, x, target):
        return x - target * mp.log(x) if target else x

    def prox(self, z, step, target):
        return positive_root(z - step, step * target)
