"""Arrays, indices, branches and loops in a kernel, and what it refuses."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from kernels import as_kernel, as_plain, assert_agrees, assert_same
from numpy.testing import assert_allclose, assert_array_equal

import oscred
from oscred._compiler import each_point, in_kernel
from oscred._compiler.kernel import _cpu, _trial

TABLE = np.sin(np.arange(5000.0))


def index_of(x, reach):
    """It may lie outside the array, on either side."""
    return (reach * jnp.tanh(x)).astype(np.int32)


def until_large(x, y):
    def body(carry):
        return carry[0] + 1, 1.5 * carry[1] + jnp.sin(y) / 8

    return lax.while_loop(lambda c: (c[0] < 12) & (abs(c[1][0]) < 3), body, (0, x))[1] / 10


def with_memory(x, y):
    def body(k, ring):
        return ring.at[(7 * k + index_of(x[0], 3)) % 100].add(ring[7 * k - 7] + y[:3])

    ring = lax.fori_loop(0, index_of(x[1], 20), body, jnp.full((100, 3), x[2]))
    return jnp.tanh(lax.dynamic_slice(ring, (index_of(y[0], 30), np.int32(0)), (2, 2))).ravel()


# Each takes two vectors of four numbers, and gives one.
STEPS = [
    lambda x, y: x + y * x[::-1],
    lambda x, y: x / (2 + jnp.cos(y)) - y,
    lambda x, y: jnp.where(x > y, jnp.exp(-(y**2)), jnp.minimum(x, 0.3)),
    lambda x, y: (jnp.exp(1j * x) * y / (3 + lax.complex(x, y) ** 2 / (1 + x**2 + y**2))).imag,
    lambda x, y: jnp.tanh(x.reshape(2, 2) @ y.reshape(2, 2).T).ravel(),
    lambda x, y: jnp.einsum("ab,ac->ca", x.reshape(2, 2), jnp.sin(y).reshape(2, 2)).ravel(),
    lambda x, y: jnp.roll(x, 1) - y.mean() + lax.cumsum(y, reverse=True) / 4,
    lambda x, y: jnp.concatenate(jnp.split(x, [1])[::-1]) * jnp.tile(jnp.cos(y[:2]), 2),
    lambda x, y: lax.pad(x, y[0], [(-1, 1, 1)])[1:5] + jnp.arange(4),
    lambda x, y: x - y[jnp.argmax(x)] + y.max() - x[y.argmin()],
    lambda x, y: x[index_of(y, 7)] + x.at[index_of(y, 7)].get(mode="fill", fill_value=2.0),
    lambda x, y: x.at[index_of(y[0], 7)].set(y[1]).at[index_of(y, 7)].add(x / 2),
    lambda x, y: lax.dynamic_update_slice(x, y[:2], [index_of(y[2], 7)]),
    lambda x, y: jnp.take_along_axis(x.reshape(2, 2), (y > 0).astype(int).reshape(2, 2), 1).ravel(),
    lambda x, y: x + jnp.asarray(TABLE)[index_of(y, 60) * 100],
    lambda x, y: y + jnp.interp(x, np.linspace(-2, 2, 300), TABLE[:300] / 50),
    lambda x, y: lax.cond(x[0] > y[1], until_large, jnp.subtract, x, y),
    lambda x, y: lax.switch(index_of(x[3], 4), [jnp.sin, jnp.abs, jnp.negative], y),
    lambda x, y: lax.scan(lambda c, a: (c / 2 + a, c), x[0], y, reverse=True)[1],
    lambda x, y: lax.scan(lambda c, a: (jnp.sin(c) + a, c[0]), x, jnp.tile(y, 5))[1][::5],
    lambda x, y: lax.fori_loop(0, index_of(y[0], 4), lambda _, x: until_large(x, y), x),
    until_large,
    with_memory,
    lambda x, y: y + jnp.sin(x[:, None] * TABLE[None, :400] + y[0]).mean(1),
    lambda x, y: jnp.pad(jnp.diff(TABLE) * x[0], 2, constant_values=y[0])[index_of(y, 4) * 1700],
    lambda x, y: jnp.concatenate([x, jnp.exp(1j * y[0] * TABLE), y])[index_of(x, 5) * 2].real,
    lambda x, y: x.reshape(2, 2)[(np.arange(300) + index_of(y[0], 9)) % 2][
        index_of(y[:2], 90)
    ].ravel(),
]


def random_program(seed):
    """Seeds in a row go through all the `STEPS`, each time among others."""
    generator = np.random.default_rng(seed)
    chosen = [*generator.integers(len(STEPS), size=4), 2 * seed, 2 * seed + 1]
    plan = [
        (STEPS[k % len(STEPS)], generator.integers(2**16, size=2))
        for k in generator.permutation(chosen)
    ]

    def program(*values):
        for step, picks in plan:
            values += (step(*(values[pick % len(values)] for pick in picks)),)
        return values[2:]

    return program


@pytest.mark.parametrize(
    "seed", [*range(14), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(14, 56))]
)
def test_random_programs(seed):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, generator.choice([1, 3, 8, 37]), 4))
    program = random_program(seed)
    if seed % 3 == 0:  # one argument is shared by all points
        program, arguments = functools.partial(program, jnp.asarray(x[0])), [y]
    else:
        arguments = [x, y]
    assert_agrees(program, *arguments, ulps=1e4, floor=1, signs=False)


def test_a_point_does_not_depend_on_its_neighbours(rng):
    def program(x, y):
        return [step(x, y) for step in (STEPS[3], STEPS[16], STEPS[20], with_memory)]

    x, y = rng.normal(size=(2, 50, 4))
    first, order = as_kernel(program, x, y), rng.permutation(50)
    x[::2], y[::4] = rng.choice([np.nan, np.inf, 0, 1e300], (25, 4)), 0
    again = as_kernel(program, x[order], y[order])
    for before, after in zip(first, again, strict=True):
        assert_array_equal(after[order % 2 == 1], before[order][order % 2 == 1])


def test_a_large_array_is_changed_in_place_and_comes_back_whole(rng):
    def program(table, count):
        def body(k, pair):
            return pair[1] * 2, pair[0].at[k].set(-1.0)

        return (
            table,
            lax.fori_loop(0, count, lambda k, x: x.at[k].add(k), table),
            lax.fori_loop(0, count, body, (table, table)),
        )

    assert_agrees(program, rng.normal(size=(5, 300)), np.array([0, 1, 2, 7, 400]))


def test_any_nesting_of_vmap_and_a_derivative(rng):
    def program(x, y):
        return in_kernel("it", lambda x, y: jnp.sin(x * y).sum(), x, y)

    x, y = rng.normal(size=(4, 3)), rng.normal(size=(5, 4))
    with oscred.record_paths() as paths:
        table = jax.vmap(jax.vmap(program, (1, None)), (None, 0))(x, y)
    assert paths[0].is_kernel
    assert_allclose(table, np.sin(y[:, :, None] * x).sum(1))
    assert_allclose(jax.grad(program)(x[:, 0], y[0]), y[0] * np.cos(x[:, 0] * y[0]))
    assert jax.vmap(program)(y[:0], y[:0]).shape == (0,)


def reads_after_writing(x):
    table = jnp.zeros(300).at[index_of(x, 9)].set(1.0)
    return table.at[index_of(x, 5)].set(2.0)[3] + table[3]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.fft.fft(jnp.stack([x, 2 * x, x]))[1], "the operation `fft`"),
        (lambda x: lax.while_loop(lambda x: x < 9, lambda x: x + 1, x), "no counter"),
        (lambda x: (x * TABLE).cumsum()[7], "array of 5000 numbers"),
        (lambda x: jnp.exp(jnp.sin(x * TABLE[:2000])).cumsum()[7], "more than 40000 operations"),
        (lambda x: x.astype(np.float16) * 2, "type float16"),
        (lambda x: x + jax.random.gamma(jax.random.key(0), 2.0), "random"),
        (reads_after_writing, "again after changing it"),
    ],
)
def test_what_a_kernel_cannot_hold_takes_the_plain_path_and_says_why(rng, function, reason):
    x = rng.normal(size=9)
    with oscred.record_paths() as paths:
        got = jax.jit(each_point(function))(x)
    [path] = paths
    assert not path.is_kernel and reason in str(path)
    assert_same(np.asarray(got), as_plain(function, x))


@pytest.mark.parametrize(
    ("triple", "processor", "machine"),
    [
        ("aarch64-linux-gnu", "generic", 183),
        ("x86_64-linux-gnu", "haswell", 62),
        ("x86_64-linux-gnu", "x86-64", 62),
    ],
)
def test_other_processors_have_every_instruction(triple, processor, machine):
    with _cpu.deferring() as sources:
        jax.jit(each_point(_trial.run)).lower(_trial.points())
    [source] = sources.values()
    assert _cpu.machine_code(source, triple, processor)[18] == machine  # as ELF numbers it
