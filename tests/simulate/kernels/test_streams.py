import numpy as np

from qbdlab.simulate.kernels.jit import kernel
from qbdlab.simulate.kernels.streams import DRAWS, new_draws, redraw


@kernel
def draw(draws):
    redraw(draws, DRAWS, True)


def test_each_stream_is_numpys_generator_and_the_logarithm_has_full_precision():
    draws = new_draws(np.random.default_rng(1))
    generators = [np.random.SFC64() for _ in draws["streams"][0].T]
    for generator, state in zip(generators, draws["streams"][0].T, strict=True):
        generator.state = generator.state | {"state": {"state": state.copy()}}
    for _ in range(100):
        draw(draws)
        raw = np.transpose([generator.random_raw(2 * DRAWS // len(generators)) for generator in generators])
        np.testing.assert_array_equal(draws["words"][0], raw[::2].ravel())
        uniforms = ((raw[1::2].ravel() >> np.uint64(11)) + 1) * 2.0**-53
        np.testing.assert_allclose(draws["exponentials"][0], -np.log(uniforms), rtol=1e-15)
