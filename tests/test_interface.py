"""Public functions say what they return, and the hooks work under both their names."""

import inspect
import typing

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models


def public_functions():
    for module in (oscred, dist, models, oscred.spreads, oscred.plot, oscred.transforms):
        for thing in (getattr(module, name) for name in module.__all__):
            members = inspect.getmembers_static(thing) if inspect.isclass(thing) else [("", thing)]
            for name, member in members:
                function = getattr(member, "fget", member)
                is_ours = str(getattr(function, "__module__", "")).startswith("oscred")
                if inspect.isfunction(function) and is_ours and not name.startswith("_"):
                    yield function


def test_no_public_function_returns_any():
    returns = {
        f.__qualname__: f.__annotations__.get("return", typing.Any) for f in public_functions()
    }
    assert len(returns) > 100
    assert not [name for name, annotation in returns.items() if annotation is typing.Any]


@pytest.mark.parametrize("function", [oscred.scan, oscred.basin_map])
def test_overloads_take_every_keyword_of_the_function(function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {p.name for p in parameters if p.kind == p.KEYWORD_ONLY}
    for overload in typing.get_overloads(function):
        [options] = typing.get_args(overload.__annotations__["options"])
        solver = oscred.SolverOptions.__annotations__.keys()
        assert options.__annotations__.keys() - solver == keywords - {"store"}


class Former(dist.Distribution):
    def _series(self, order):
        return 0.5 ** jnp.arange(1, order + 1) + 0j

    def _constant(self, k):
        return 0.5 / (1 + 0.5 * k)


class Halved(dist.KatoJones):
    """The former names, over a family that has the present ones."""

    def _series(self, order):
        return super()._series(order) / 2

    def _constant(self, k):
        return super()._constant(k) / 2


class Mixin:
    _series, _constant = Former._series, Former._constant


class Mixed(Mixin, dist.KatoJones):
    pass


@pytest.mark.parametrize("state", [Former(), Halved(2.0, 0.5), Mixed(0.1, 0.1)], ids=repr)
def test_the_former_names_of_the_hooks_work(state):
    model, same = models.Josephson(), dist.WrappedCauchy(0.5)
    assert_allclose(state.moments(5), same.moments(5))
    assert_allclose(state.density(1.0), same.density(1.0))
    runs = (oscred.simulate(model, each, [0, 1]).moment(1) for each in (state, same))
    assert_allclose(*runs, atol=1e-9)


def test_a_family_without_a_hook_cannot_be_made():
    class Incomplete(dist.Distribution):
        _series = Former._series

    with pytest.raises(TypeError, match="compute_constant"):
        Incomplete()
