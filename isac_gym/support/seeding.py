"""Seeds the global random generators for a while, and then restores them."""

import random
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from isac_gym.support.importing import around_imports


def imported_torch() -> Any:
    """The torch module if it is imported, else None. A user's module that is merely called torch gives None."""
    torch = sys.modules.get("torch")
    return torch if hasattr(torch, "default_generator") else None


def _torch() -> Any:
    """The torch module, or None until its import has finished. Touching its generator earlier can crash the process."""
    torch = sys.modules.get("torch")
    return None if torch is None or getattr(torch.__spec__, "_initializing", False) else imported_torch()


@contextmanager
def _states_kept() -> Iterator[None]:
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := _torch():
            restore.callback(torch.set_rng_state, torch.get_rng_state())
        yield


def random_generators_among(values: Iterable[Any]) -> list[Any]:
    """The values that are random generators of a kind that `seeded_generators` can seed."""
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    return [value for value in values if type(value) in kinds]


@contextmanager
def seeded_generators(generators: Sequence[Any], seed: int) -> Iterator[None]:
    """A context in which each of a user's own generators has a different seed. Their states are restored after."""
    with ExitStack() as restore:
        for place, generator in enumerate(generators):
            own_seed = int(np.random.SeedSequence([seed, place]).generate_state(1)[0])
            if isinstance(generator, np.random.Generator):
                bits = generator.bit_generator
                restore.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(own_seed).state
            elif isinstance(generator, np.random.RandomState):
                restore.callback(generator.set_state, generator.get_state())
                generator.seed(own_seed)
            else:
                restore.callback(generator.setstate, generator.getstate())
                generator.seed(own_seed)
        yield


@contextmanager
def seeded_globals(seed: int, is_library: Callable[[str], bool] = lambda path: False) -> Iterator[None]:
    """A context in which the global generators of `random`, NumPy and torch are seeded. They are restored after.

    Some libraries draw random numbers as they load. So the states are kept across the first import of torch, and of any
    file for which `is_library(path)` is true. The block then draws the same numbers whether or not it is the first to
    import them.
    """

    @contextmanager
    def import_without_drawing(name: str) -> Iterator[None]:
        had_torch = _torch()
        with _states_kept():
            yield
        if not had_torch and (torch := imported_torch() if name == "torch" else _torch()):
            torch.default_generator.manual_seed(seed)

    had_torch = _torch()
    try:
        with (
            _states_kept(),
            around_imports(lambda name, path: name == "torch" or is_library(path), import_without_drawing),
        ):
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if had_torch:
                had_torch.default_generator.manual_seed(seed)
            yield
    finally:
        if not had_torch and (torch := _torch()):
            torch.default_generator.seed()  # as unpredictable as it would have been
