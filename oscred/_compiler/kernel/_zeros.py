"""Leave out of a vector field the products with zero that cannot change a step.

A real factor of a complex number comes with an imaginary part 0, and so a quarter of a field's
operations may be of the form a + 0·x. That differs from a in two cases only:

- a is zero, and changes its sign. This is harmless unless the sign is read, as at a branch cut.
- x is not finite. This is harmless if x reaches a rate anyway, since the step fails either way.
"""

from collections.abc import Sequence

from oscred._compiler.kernel._graph import COMPARISONS, Branch, Loop, Scalar, Scope, inputs_of


def drop_zero_terms(scope: Scope, y: Sequence[Scalar], rates: Sequence[Scalar]) -> None:
    """Changes the operations between y and its `rates`. Nothing else may use this y."""
    # Only what is computed from y belongs to this stage, and may be changed.
    own = set(y)
    for x in scope.statements:
        if isinstance(x, Scalar) and not own.isdisjoint(x.args):
            own.add(x)
        elif isinstance(x, Loop | Branch) and not own.isdisjoint(inputs_of(x)):
            own.update(x.results)

    vanishing = _Vanishing()
    signed, watched = _with_signs_read(scope, own), _reaching(rates, vanishing)

    def is_harmless(term: Scalar) -> bool:
        factors = vanishing[term]
        return factors is not None and factors <= watched

    for x in sorted(own - signed, key=lambda x: x.number):
        if x.op in ("add", "sub") and x.dtype.kind == "f" and vanishing[x] is None:
            if is_harmless(x.args[1]):
                x.op, x.args = "copy", x.args[:1]
            elif is_harmless(x.args[0]):
                x.op, x.args = "copy" if x.op == "add" else "neg", x.args[1:]


class _Vanishing(dict[Scalar, frozenset[Scalar] | None]):
    """For a number that is zero whenever some others are finite: those others. Otherwise None."""

    def __missing__(self, x: Scalar) -> frozenset[Scalar] | None:
        # Oldest first, since a long chain of operations would be too deep for recursion.
        for each in sorted(self._unknown_before(x), key=lambda x: x.number):
            self[each] = self._of(each)
        return self[x]

    def _unknown_before(self, x: Scalar) -> set[Scalar]:
        found, pending = set(), [x]
        while pending:
            if (x := pending.pop()) not in found and x not in self:
                found.add(x)
                if x.op in ("add", "sub", "neg", "mul"):
                    pending += x.args
        return found

    def _of(self, x: Scalar) -> frozenset[Scalar] | None:
        if x.op not in ("add", "sub", "neg", "mul"):
            return frozenset() if x.value == 0 else None
        known = [self[arg] for arg in x.args]
        # A product vanishes with one of its factors, and a sum only with all of its terms.
        may_be_unknown = 1 if x.op == "mul" else 0
        if known.count(None) > may_be_unknown:
            return None
        return frozenset().union(
            *({a} if k is None else k for a, k in zip(x.args, known, strict=True))
        )


def _reaching(rates: Sequence[Scalar], vanishing: _Vanishing) -> set[Scalar]:
    """The numbers that cannot be infinite or NaN unless one of the rates is."""
    found, pending = set(), [*rates]
    while pending:
        if (x := pending.pop()) not in found and vanishing[x] is None:
            found.add(x)
            if x.op in ("add", "sub", "neg", "mul", "copy", "div"):
                pending += x.args[:1] if x.op == "div" else x.args
    return found


def _with_signs_read(scope: Scope, own: set[Scalar]) -> set[Scalar]:
    """The numbers for which +0 in place of −0 might change more than the sign of another zero."""
    pending: list[Scalar] = []
    for x in scope.statements:
        if not isinstance(x, Scalar):
            pending += own.intersection(inputs_of(x))  # a loop or a branch may do anything
        elif x in own and x.op in ("div", "copysign", "bitcast"):
            pending.append(x.args[-1])
    found = set()
    while pending:
        if (x := pending.pop()) in own and x not in found:
            found.add(x)
            pending += () if _hides_signs(x) else x.args
    return found


def _hides_signs(x: Scalar) -> bool:
    """Whether x is the same for either sign of a zero among its operands."""
    is_square = x.op == "mul" and x.args[0] is x.args[1]
    is_offset = x.op in ("add", "sub", "fma") and bool(x.args[-1].value)
    return x.op == "abs" or x.op in COMPARISONS or is_square or is_offset
