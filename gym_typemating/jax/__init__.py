"""The environments in pure JAX, with gymnax's interface. They need the extra ``jax``."""

try:
    import gymnax  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"gym_typemating.jax needs {error.name}, which is not installed. In a checkout of "
        'gym-typemating, run: pip install ".[jax]"',
        name=error.name,
    ) from error

from gym_typemating.jax.registration import make

__all__ = ["make"]
