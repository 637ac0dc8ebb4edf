"""Cache what is worked out for a part of a Program inside that part.

So a cached result is freed with its model, and a model of many strategies has room for those of each. The cache is no
dataclass field, so a copy made by `dataclasses.replace` starts empty and never sees stale results. It pickles as
empty too, so a job stays small on its way to a worker.
"""

import weakref
from collections import deque
from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, TypeVarTuple

Owner = TypeVar("Owner")
Result = TypeVar("Result")
Args = TypeVarTuple("Args")


class _Results(dict[Any, Any]):
    """One function's results for one owner, by the other arguments, oldest first."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Results, ()


def cached_in_owner(
    *, keep: int, spare: int = 0
) -> Callable[[Callable[[Owner, *Args], Result]], Callable[[Owner, *Args], Result]]:
    """Like `lru_cache`, but each result is stored in the function's first argument, which must be immutable.

    The other arguments can take ever new values, as a drawn horizon does, so memory needs a bound. Each owner has room
    for `keep` results, and all owners share `spare` further places. When those run out, the owner that has had one the
    longest gives up its oldest result.
    """

    def decorate(function: Callable[[Owner, *Args], Result]) -> Callable[[Owner, *Args], Result]:
        attribute = f"{function.__module__}.{function.__name__}"
        borrowers: deque[weakref.ref[_Results]] = deque()  # who holds each spare place
        lock = Lock()  # the threads of a Dask worker share one Program

        def store(results: _Results, args: tuple[*Args], result: Result) -> None:
            if len(results) >= keep and args not in results:
                borrowers.append(weakref.ref(results))
            results[args] = result
            if len(borrowers) > spare and (oldest := borrowers.popleft()()):
                del oldest[next(iter(oldest))]

        @wraps(function)
        def cached(owner: Owner, /, *args: *Args) -> Result:
            try:
                result: Result = owner.__dict__[attribute][args]
                return result
            except KeyError:
                pass
            result = function(owner, *args)
            with lock:
                store(owner.__dict__.setdefault(attribute, _Results()), args, result)
            return result

        return cached

    return decorate
