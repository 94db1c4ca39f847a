"""Eight numbers that a kernel treats as one, so that its arithmetic uses vector registers.

numba vectorises only long, simple loops, and never calls of exp or log. The solver's loops are
short, so it names its vectors itself. LLVM fits them to whatever processor it finds.
"""

# mypy: allow-untyped-calls

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_REAL = ir.VectorType(ir.DoubleType(), WIDTH)
_WHOLE = ir.VectorType(ir.IntType(64), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()
register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _REAL),
)


class _Code:
    """A vector in the making, with Python's arithmetic."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def of(self, other: _Code | float) -> Any:
        return other.value if isinstance(other, _Code) else _REAL([float(other)] * WIDTH)

    def _with(self, name: str, other: _Code | float) -> _Code:
        made = getattr(self.builder, name)(self.value, self.of(other), flags=("contract",))
        return _Code(self.builder, made)

    def __add__(self, other: _Code | float) -> _Code:
        return self._with("fadd", other)

    def __sub__(self, other: _Code | float) -> _Code:
        return self._with("fsub", other)

    def __mul__(self, other: _Code | float) -> _Code:
        return self._with("fmul", other)

    def __truediv__(self, other: _Code | float) -> _Code:
        return self._with("fdiv", other)

    def above(self, other: _Code | float, then: _Code | float, otherwise: _Code | float) -> _Code:
        holds = self.builder.fcmp_ordered(">", self.value, self.of(other))
        return _Code(self.builder, self.builder.select(holds, self.of(then), self.of(otherwise)))

    def larger(self, other: _Code | float) -> _Code:
        return self.above(other, self, other)

    def smaller(self, other: _Code | float) -> _Code:
        return _Code(self.builder, self.of(other)).above(self, self, other)

    def call(self, name: str) -> _Code:
        kind = ir.FunctionType(_REAL, [_REAL])
        function = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{WIDTH}f64"
        )
        return _Code(self.builder, self.builder.call(function, [self.value]))

    def series(self, terms: list[float]) -> _Code:
        total = self * terms[-1] + terms[-2]
        for term in reversed(terms[:-2]):
            total = total * self + term
        return total


def _exp(x: _Code) -> _Code:
    """2^k times a Taylor series. Adding 1.5 * 2^52 rounds, and leaves k in the lowest bits."""
    builder, x = x.builder, x.larger(-700.0).smaller(700.0)
    shifted = x * (1 / math.log(2)) + (1.5 * 2**52 + 1023)
    rest = x - (shifted - (1.5 * 2**52 + 1023)) * math.log(2)
    power = builder.shl(builder.bitcast(shifted.value, _WHOLE), _WHOLE([52] * WIDTH))
    taylor = rest.series([1 / math.factorial(n) for n in range(11)])
    return taylor * _Code(builder, builder.bitcast(power, _REAL))


def _twice_atanh(s: _Code, terms: int) -> _Code:
    return (s * s).series([2 / (2 * n + 1) for n in range(terms)]) * s


def _log(x: _Code) -> _Code:
    """For positive numbers: the exponent, and a series for a mantissa between 0.707 and 1.414."""
    builder = x.builder
    bits = builder.bitcast(x.value, _WHOLE)
    shift = _WHOLE([52] * WIDTH)
    exponent = builder.ashr(builder.sub(bits, _WHOLE([0x3FE6A09E667F3BCD] * WIDTH)), shift)
    mantissa = _Code(
        builder, builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _REAL)
    )
    whole = _Code(builder, builder.sitofp(exponent, _REAL))
    return whole * math.log(2) + _twice_atanh((mantissa - 1) / (mantissa + 1), 8)


def _softplus(x: _Code) -> _Code:
    small = _exp(x.call("fabs") * -1)
    return x.larger(0) + _twice_atanh(small / (small + 2), 10)


def _logistic(x: _Code) -> _Code:
    return _Code(x.builder, x.of(1)) / (_exp(x * -1) + 1)


def _normal_cdf(x: _Code) -> _Code:
    """Abramowitz and Stegun's 26.2.17, which is within 7.5e-8."""
    t = _Code(x.builder, x.of(1)) / (x.call("fabs") * 0.2316419 + 1)
    terms = [0, 0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429]
    tail = t.series(terms) * _exp((x * x * -0.5).larger(-200)) * (2 * math.pi) ** -0.5
    return x.above(0, tail * -1 + 1, tail)


def _lowering(make: Callable[..., _Code]) -> Callable[..., Any]:
    """Any argument may be a plain number, which then stands in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        codes = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_REAL(ir.Undefined), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(
                    first, first, ir.VectorType(ir.IntType(32), WIDTH)(None)
                )
            codes.append(_Code(builder, value))
        return make(*codes).value

    return lower


def _unary(make: Callable[[_Code], _Code]) -> Any:
    return intrinsic(lambda _, x: (_LANES(x), _lowering(make)))


def _binary(make: Callable[[_Code, _Code], _Code]) -> Any:
    return intrinsic(lambda _, x, y: (_LANES(x, y), _lowering(make)))


for _name in ("add", "sub", "mul", "truediv"):
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        type_callable(_operation)(lambda _: lambda x, y: _LANES if _LANES in (x, y) else None)
        for _kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(_operation, *_kinds)(_lowering(getattr(operator, _name)))

every = _unary(lambda x: x)
exp, log, sqrt = _unary(_exp), _unary(_log), _unary(lambda x: x.call("sqrt"))
softplus, logistic, normal_cdf = _unary(_softplus), _unary(_logistic), _unary(_normal_cdf)
larger, smaller = _binary(_Code.larger), _binary(_Code.smaller)
# `where_above(a, b, x, y)` is x in the lanes where a > b, and y in the others.
where_above: Any = intrinsic(lambda _, a, b, x, y: (_LANES(a, b, x, y), _lowering(_Code.above)))


def _extreme(pick: Callable[[_Code, _Code], _Code]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, places = _Code(builder, values[0]), ir.VectorType(ir.IntType(32), WIDTH)
        for step in (4, 2, 1):
            order = places([lane ^ step for lane in range(WIDTH)])
            x = pick(x, _Code(builder, builder.shuffle_vector(x.value, x.value, order)))
        return builder.extract_element(x.value, ir.IntType(32)(0))

    return intrinsic(lambda _, x: (types.float64(_LANES), lower))


largest, smallest = _extreme(_Code.larger), _extreme(_Code.smaller)


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    indices = cgutils.unpack_tuple(builder, values[1])
    at = [
        context.cast(builder, i, k, types.intp) for i, k in zip(indices, index_kinds, strict=True)
    ]
    first = cgutils.get_item_pointer(
        context, builder, kind, array, [*at, context.get_constant(types.intp, 0)]
    )
    return builder.bitcast(first, _REAL.as_pointer())


def _fits(array: Any, index: Any) -> bool:
    return bool(
        array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index) + 1
    )


def _get(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where the last axis has the eight lanes. Bounds are not checked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), align=8)

    return (_LANES(array, index), lower) if _fits(array, index) else None


def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _LANES), lower) if _fits(array, index) else None


get: Any = intrinsic(_get)
put: Any = intrinsic(_put)
