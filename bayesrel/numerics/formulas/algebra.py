"""Arithmetic on terms, which carries whatever can overflow, underflow or cancel as a sign and a logarithm.

Every power and probability is written as an exponential. A product adds its exponents, so a huge factor times a tiny
one becomes a sum of logarithms. The logarithm of a sum is computed from those of its parts, and that of ``1 - exp(-u)``
from log u. A textbook formula then keeps its precision in both tails.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from bayesrel.numerics.formulas.terms import PRIMITIVES, Term, constant, product_of, sum_of

ZERO, ONE = constant(0), constant(1)
_cached = lru_cache(maxsize=2**14)


def _combined(*weighted: tuple[float, Term]) -> Term:
    """Return a linear combination of terms, with like terms collected."""
    total, coefficients = 0.0, dict[Term, float]()
    for weight, term in (pair for pair in weighted if pair[0]):
        offset, own = term.summands
        total += weight * offset if offset else 0.0
        for part, coefficient in own.items():
            coefficients[part] = coefficients.get(part, 0.0) + weight * coefficient
    return sum_of(total, coefficients)


def _other_forms(term: Term) -> list[Term]:
    """Return equivalent forms of log(a + b): log a + softplus(log b - log a), and the same with a and b swapped.

    `add` tries each, as its first part may cancel symbolically against another term of a sum.
    """
    if term.kind == "softplus":
        return [_combined((1, term.args[0]), (1, apply("softplus", scale(-1, term.args[0]))))]
    if term.kind == "log_sum" and term.args[3] == ONE:
        first, second, difference, _ = term.args
        ends = ((first, difference), (second, scale(-1, difference)))
        return [_combined((1, own), (1, apply("softplus", rest))) for own, rest in ends]
    return []


def add(*terms: Term) -> Term:
    """Return the sum, in whichever equivalent form has the fewest parts."""
    total = _combined(*((1, term) for term in terms))
    offset, coefficients = total.summands
    for part, coefficient in coefficients.items():
        for form in _other_forms(part):
            shorter = _combined((1, total), (-coefficient, part), (coefficient, form))
            if len(shorter.summands[1]) < len(coefficients):
                return add(shorter)
    if offset and len(coefficients) == 1 and (choice := total.args[0]).kind == "where":
        branches = (add(constant(offset), scale(coefficients[choice], branch)) for branch in choice.args[1:])
        return where(choice.args[0], *branches)
    return total


def scale(factor: float, term: Term) -> Term:
    """Multiply by a number."""
    return _combined((factor, term))


def subtract(first: Term, second: Term) -> Term:
    """Return the difference."""
    return add(first, scale(-1, second))


def _may_overflow(term: Term) -> bool:
    """Tell whether a term's value can leave the range of a float although its logarithm would not."""
    return term.kind == "exp" or (term.kind in ("sum", "product", "where") and any(map(_may_overflow, term.args)))


@np.errstate(all="ignore")
def _product(*raised: tuple[Term, int]) -> Term:
    """Multiply whole powers of terms. Factors of known sign are gathered into one exponential if any may overflow."""
    coefficient, powers = np.float64(1), Counter[Term]()
    for term, power in raised:
        factor, own = term.factors
        coefficient *= np.float64(factor) ** power
        powers.update({part: power * times for part, times in own.items()})
    kept = {part: power for part, power in powers.items() if power}
    gathers = any(part.kind == "exp" for part in kept) or (len(kept) > 1 and any(map(_may_overflow, kept)))
    signed = {part: kept.pop(part) for part in list(kept) if gathers and part.known_sign}
    coefficient *= math.prod(part.known_sign ** abs(power) for part, power in signed.items())
    factor, gathered = exp(add(*(scale(power, log_abs(part)) for part, power in signed.items()))).factors
    return scale(float(coefficient * factor), product_of(kept | gathered))


def multiply(*terms: Term) -> Term:
    """Return the product."""
    return _product(*((term, 1) for term in terms))


def divide(first: Term, second: Term) -> Term:
    """Return the quotient."""
    return _product((first, 1), (second, -1))


def whole_power(base: Term, power: int) -> Term:
    """Raise to a whole number."""
    return _product((base, power))


@np.errstate(all="ignore")
def apply(name: str, *args: Term) -> Term:
    """Apply one of the primitives."""
    if all(arg.kind == "constant" for arg in args):
        return constant(PRIMITIVES[name].evaluate(*(np.float64(arg.data) for arg in args)))
    return Term(name, args)


def exp(term: Term) -> Term:
    """Return the exponential."""
    if term.kind == "constant" and 700 < abs(term.data) < math.inf:  # its value would overflow or underflow
        return Term("exp", (term,))
    return apply("exp", term)


def where(test: Term, negative: Term, otherwise: Term) -> Term:
    """Return `negative` where `test` is below 0, and `otherwise` elsewhere."""
    if test.bounds[1] < 0 or negative == otherwise:
        return negative
    return otherwise if test.known_sign > 0 else Term("where", (test, negative, otherwise))


def _halves(total: Term) -> tuple[Term, Term]:
    """Split a sum in two, so that its logarithm or sign can be found from those of the halves.

    The constant c is kept with any term -c P in which P is a probability, to give c (1 - P). Otherwise it is kept with
    the terms that do not depend on x.
    """
    offset, coefficients = total.summands
    complements = [
        part for part, c in coefficients.items() if c == -offset and part.bounds[1] <= 1 and part.known_sign > 0
    ]
    without_x = {part: c for part, c in coefficients.items() if "x" not in part.symbols}
    if complements and len(coefficients) > 1:
        first = sum_of(offset, {complements[0]: -offset})
    elif (offset or without_x) and len(without_x) < len(coefficients):
        first = sum_of(offset, without_x)
    else:
        first = constant(offset) if offset else scale(coefficients[total.args[0]], total.args[0])
    return first, _combined((1, total), (-1, first))


def _may_cancel(term: Term) -> bool:
    """Tell whether a term is a sum whose parts may differ in sign."""
    offset, coefficients = term.summands
    signs = {part.known_sign * np.sign(c) for part, c in coefficients.items()} | ({np.sign(offset)} - {0})
    return term.kind == "sum" and signs not in ({1}, {-1})


def _log_of_sum(total: Term) -> Term:
    """Return log|total| for a sum, in the most stable form that the signs of its two halves allow."""
    first, second = _halves(total)
    relative_sign = multiply(sign(first), sign(second))
    if relative_sign.kind == "constant" or _may_overflow(total):
        own, other = log_abs(first), log_abs(second)
        difference = subtract(other, own)
        if relative_sign == ONE and "x" not in first.symbols:
            return add(own, apply("softplus", difference))
        if relative_sign == constant(-1) and difference.known_sign and not _may_cancel(difference):
            return add(own, apply("log_odds" if difference.known_sign > 0 else "log_cdf", log_abs(difference)))
        if _may_overflow(total):
            return Term("log_sum", (own, other, difference, relative_sign), total)
    if first.kind == "constant":
        ratio = scale(1 / first.data, second)
        return add(log_abs(first), Term("log_abs_1p", (ratio,), add(ONE, ratio)))
    return _plain_log(total)


def _plain_log(term: Term) -> Term:
    return apply("log", scale(term.known_sign, term)) if term.known_sign else Term("log_abs", (term,), term)


def _opposite_tail(term: Term) -> Term:
    """Return log(1 - P), where the term is log P for an incomplete gamma or beta function."""
    if term.kind == "log_betainc":
        a, b, x, rest = term.args
        return apply(term.kind, b, a, rest, x)
    return apply("log_gammainc" if term.kind == "log_gammaincc" else "log_gammaincc", *term.args)


@_cached
def log_abs(term: Term) -> Term:
    """Return log|term|, simplified so that the term itself need not be computed."""
    factor, powers = term.factors
    if powers != {term: 1}:
        magnitude = constant(math.log(abs(factor)) if factor else -math.inf)
        return add(magnitude, *(scale(power, log_abs(part)) for part, power in powers.items()))
    match term.kind:
        case "exp":
            return term.args[0]
        case "sum":
            return _log_of_sum(term)
        case "where":
            return where(term.args[0], *map(log_abs, term.args[1:]))
        case "softplus":
            return apply("log_softplus", *term.args)
        case "log_cdf":
            return apply("flip", *term.args)
        case "log_ndtr":
            return apply("log_hazard_at_score", scale(-1, term.args[0]))
        case "log_gammainc" | "log_gammaincc" | "log_betainc":
            return apply("log_minus_log", term, _opposite_tail(term))
    return _plain_log(term)


@_cached
def sign(term: Term) -> Term:
    """Return the sign, without computing the value wherever that could overflow."""
    if term.known_sign:
        return constant(term.known_sign)
    factor, powers = term.factors
    if powers != {term: 1}:
        return scale(np.sign(factor), multiply(*(sign(part) for part, power in powers.items() if power % 2)))
    if term.kind == "where":
        return where(term.args[0], *map(sign, term.args[1:]))
    if term.kind == "sum" and _may_overflow(term):
        first, second = _halves(term)
        return where(subtract(log_abs(second), log_abs(first)), sign(first), sign(second))
    return apply("sign", term)


def log(term: Term, if_negative: float = -math.inf) -> Term:
    """Return the logarithm. A negative value, which rounding can leave in place of 0, counts as 0 by default."""
    return add(log_abs(term), where(sign(term), constant(if_negative), ZERO))
