"""Running a traced elementwise function in NumPy, so that it need not be compiled.

JAX traces the function and its derivatives into a list of primitive operations. For most curves and families
each of those is a NumPy function. The list is read into a graph, in which repeated work is shared and
arithmetic with zeros and ones is dropped. Any outputs can then be computed, on arrays of any shape.

Those rules assume finite operands: 0 x and 0 / x are 0, and log(exp(x)) is x, even where JAX would give NaN
or infinity. They never regroup a sum or a product. So a graph gives the same bits whichever outputs were
asked of it earlier, although its nodes are then numbered differently.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np
import scipy
from jax.extend.core import Literal

from jaxgrowth.arrays import Array

Node = int  # a place in a graph
Operation = Callable[..., Array]

_NUMPY = "abs asinh atan cbrt ceil cos cosh exp exp2 expm1 floor log log1p sign sin sinh sqrt tan tanh"
_OPERATIONS: dict[str, Operation] = {
    **{name: getattr(np, name) for name in _NUMPY.split()},
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "neg", "eq", "ne", "lt", "le", "gt", "ge")
    },
    **{"add_any": add, "div": truediv, "pow": np.power, "rem": np.fmod, "max": np.maximum, "min": np.minimum},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "is_finite": np.isfinite},
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "clamp": lambda least, x, most: np.minimum(np.maximum(x, least), most),
    "erf": lambda x: scipy.special.erf(x),  # SciPy imports its special functions when they are first used.
    "erfc": lambda x: scipy.special.erfc(x),
}
_CALLS = ("jit", "custom_jvp_call", "custom_vjp_call")
_COPIES = ("broadcast_in_dim", "copy", "optimization_barrier", "stop_gradient")


class NotElementwise(Exception):
    """The function has a step that the graph cannot hold, such as a loop or a look-up in a table."""


class Graph:
    """The function of a closed jaxpr, whose arguments are scalars or have `shape`.

    The first nodes are its arguments. Each other node is a constant, or an operation on earlier nodes.
    """

    def __init__(self, traced: Any, shape: tuple[int, ...]) -> None:
        self._shapes, count = ((), shape), len(traced.jaxpr.invars)
        self._steps: list[tuple[Operation, tuple[Node, ...]] | None] = [None] * count
        self._constants, self._nodes = dict[Node, Any](), dict[Any, Node]()
        self.zero, self.one = self._constant(0.0), self._constant(1.0)
        self._outputs = self._read(traced, range(count))
        self._as_traced = self._steps.copy()

    def outputs(self, known: Mapping[Node, Node]) -> list[Node]:
        """The function's outputs, when some of its arguments are `known` to be `zero` or `one`.

        This adds nodes to the graph, so only one thread may call it at a time.
        """
        moved: list[Node] = []
        for node, step in enumerate(self._as_traced):
            if step is None:  # an argument or a constant
                moved.append(known.get(node, node))
            else:
                moved.append(self._apply(step[0], *(moved[i] for i in step[1])))
        return [moved[node] for node in self._outputs]

    def program(self, wanted: Sequence[Node]) -> Callable[[Sequence[Array]], list[Array]]:
        """A function from the leading arguments to the `wanted` nodes. It does only the work they need."""
        needed, plan = set(wanted), []
        for node in range(max(wanted), -1, -1):
            if node in needed and (step := self._steps[node]):
                # This is the last use of operands that no later step needs, so their arrays can be freed.
                plan.append((node, *step, set(step[1]) - needed))
                needed.update(step[1])
        plan.reverse()
        blank = [self._constants.get(node) for node in range(max(wanted) + 1)]

        def run(arguments: Sequence[Array]) -> list[Array]:
            values = [*arguments, *blank[len(arguments) :]]
            look_up = values.__getitem__
            with np.errstate(all="ignore"):
                for node, operation, operands, spent in plan:
                    values[node] = operation(*map(look_up, operands))
                    for operand in spent:
                        values[operand] = None
            return [values[node] for node in wanted]

        return run

    def _read(self, traced: Any, arguments: Sequence[Node]) -> list[Node]:
        jaxpr = traced.jaxpr
        nodes = dict(zip(jaxpr.constvars, map(self._constant, traced.consts), strict=True))
        nodes.update(zip(jaxpr.invars, arguments, strict=True))

        def find(variables: Sequence[Any]) -> list[Node]:
            return [self._constant(v.val) if isinstance(v, Literal) else nodes[v] for v in variables]

        for equation in jaxpr.eqns:
            name, options, operands = equation.primitive.name, equation.params, find(equation.invars)
            if any(variable.aval.shape not in self._shapes for variable in equation.outvars):
                raise NotElementwise(name)
            if name in _CALLS:
                operands = self._read(options.get("jaxpr") or options["call_jaxpr"], operands)
            elif name not in _COPIES:
                operands = [self._translate(equation, *operands)]
            nodes.update(zip(equation.outvars, operands, strict=True))
        return find(jaxpr.outvars)

    def _translate(self, equation: Any, *operands: Node) -> Node:
        if not (operands and equation.outvars):
            raise NotElementwise(equation.primitive.name)
        name, given, result = equation.primitive.name, equation.invars[0].aval, equation.outvars[0].aval
        if name == "select_n" and given.dtype == bool:
            return self._apply(np.where, operands[0], operands[2], operands[1])
        if result.dtype not in (float, bool):  # Whole numbers and float32 round differently in NumPy.
            raise NotElementwise(name)
        if name == "convert_element_type":
            return operands[0] if given.dtype == result.dtype else self._apply(result.dtype.type, *operands)
        if name in ("integer_pow", "square"):
            exponent = equation.params.get("y", 2)
            base = operands[0] if exponent > 0 else self._apply(truediv, self.one, *operands)
            return functools.reduce(functools.partial(self._apply, mul), [base] * abs(exponent), self.one)
        if name == "logistic":
            odds = self._apply(np.exp, self._apply(neg, *operands))
            return self._apply(truediv, self.one, self._apply(add, self.one, odds))
        if name not in _OPERATIONS:
            raise NotElementwise(name)
        return self._apply(_OPERATIONS[name], *operands)

    def _apply(self, operation: Operation, *operands: Node) -> Node:
        """The node for an operation. It is an existing one if the result is plain, or was made before."""
        if all(node in self._constants for node in operands):
            with np.errstate(all="ignore"):
                return self._constant(operation(*(self._constants[node] for node in operands)))
        if operation in (add, mul):  # A constant goes first, where the rules below look for it.
            operands = tuple(sorted(operands, key=lambda node: (node not in self._constants, node)))
        first, last = operands[0], operands[-1]
        if (operation, first) in ((mul, self.zero), (truediv, self.zero)):
            return self.zero
        if (operation, first) in ((add, self.zero), (mul, self.one)):
            return last
        if (operation, last) in ((sub, self.zero), (truediv, self.one)):
            return first
        if operation is np.where and operands[1] == last:
            return last
        if operation is np.log and (step := self._steps[first]) and step[0] is np.exp:
            return step[1][0]
        return self._node((operation, operands), (operation, operands))

    def _constant(self, value: Any) -> Node:
        if np.ndim(value):
            raise NotElementwise("an array of constants")
        value = np.asarray(value)[()]
        # Zeros of both signs are one node. It keeps its first value, whatever was asked of the graph since.
        self._constants.setdefault(node := self._node((value.dtype, value), None), value)
        return node

    def _node(self, key: Any, step: tuple[Operation, tuple[Node, ...]] | None) -> Node:
        if key not in self._nodes:
            self._nodes[key] = len(self._steps)
            self._steps.append(step)
        return self._nodes[key]
