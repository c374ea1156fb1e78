"""Arithmetic that is noted down once, to be done again without the code that decided on it."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# On single numbers the operators are ten times as quick as NumPy's functions.
_OPERATORS: dict[Any, Any] = {
    np.add: operator.add,
    np.multiply: operator.mul,
    np.negative: operator.neg,
    np.absolute: abs,
}


class NotReplayable(Exception):
    """The arithmetic looks at its numbers to decide what to do."""


class Pending(NDArrayOperatorsMixin):
    """Stands for a number or an array that is yet to come: `function(*args)`, or an input."""

    def __init__(self, function: Any = None, *args: Any) -> None:
        self.function, self.args = _OPERATORS.get(function, function), args

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise NotReplayable
        if ufunc is np.multiply and type(args[0]) is float and args[0] == 1:
            return args[1]
        return Pending(ufunc, *args)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is not np.where:
            raise NotReplayable
        return Pending(function, *args)

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise NotReplayable

    __array__ = __bool__ = __float__ = _refuse


class Replay:
    """Gives the `results` for any values of the `inputs`, by just the steps that they need."""

    def __init__(self, inputs: Sequence[Pending], results: Sequence[Any]) -> None:
        places = {id(each): place for place, each in enumerate(inputs)}
        self._constants: list[Any] = []
        self._steps: list[tuple[Callable[..., Any], Callable[[Any], Any]]] = []

        def place_of(item: Any) -> int:
            if id(item) not in places:
                if isinstance(item, Pending):
                    first, *rest = map(place_of, item.args)
                    pick = operator.itemgetter(
                        *((first, *rest) if rest else [slice(first, first + 1)])
                    )
                    self._steps.append((item.function, pick))
                    places[id(item)] = len(inputs) + len(self._steps) - 1
                else:  # constants are counted from the end
                    self._constants.insert(0, item)
                    places[id(item)] = -len(self._constants)
            return places[id(item)]

        self._results = list(map(place_of, results))

    def __call__(self, inputs: list[Any]) -> list[Any]:
        known = [*inputs, *[None] * len(self._steps), *self._constants]
        for place, (function, pick) in enumerate(self._steps, len(inputs)):
            known[place] = function(*pick(known))
        return [known[place] for place in self._results]
