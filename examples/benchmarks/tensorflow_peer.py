"""tf-quant-finance's least-squares Monte Carlo under XLA, run in an environment of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from .contracts import ASSETS, CONTRACTS, HESTON, WINDOW
from .timing import peak_memory

REQUIREMENTS = ["tensorflow-cpu==2.15.*", "tensorflow-probability==0.23.*", "tf-quant-finance"]


def install(directory):
    """The Python of an environment with the peer in it. TensorFlow 2.15 needs Python 3.11 or earlier."""
    python = Path(directory) / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", directory], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS], check=True)
    return python


@contextmanager
def running(python, name, paths, degree):
    """`price(seed)` in the peer's process, and a function that gives that process's peak memory."""
    environment = os.environ | {
        "PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION": "python",
        "TF_CPP_MIN_LOG_LEVEL": "3",
    }
    command = [python, "-W", "ignore", "-m", __name__, name, str(paths), str(degree)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], env=environment, **pipes) as peer:

        def ask(question):
            print(question, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        ask("memory")  # Waits for the imports, which are no part of compiling.
        yield ask, lambda: ask("memory")


def _pricer(contract, paths, degree):
    import numpy as np
    import tensorflow as tf
    import tf_quant_finance as tff

    kind, spot, strike, rate, vol, maturity, dates, dividend_yield, _ = contract
    times = np.arange(1, dates + 1, dtype="float32") * maturity / dates
    draws = {"num_samples": paths, "random_type": tff.math.random.RandomType.STATELESS_ANTITHETIC}
    start, lsm = spot / strike, tff.models.longstaff_schwartz

    def states_and_payoffs(seed):
        """In units of the strike, with shapes (paths, dates, states) and (paths, dates)."""
        if kind == "heston":
            model = tff.models.HestonModel(
                *(HESTON[x] for x in ("kappa", "theta", "xi", "rho")), dtype=tf.float32
            )
            state = model.sample_paths(
                times,
                np.array([np.log(start), HESTON["v0"]], "float32"),
                time_step=times[0],
                seed=seed,
                **draws,
            )
            spots = tf.exp(state[..., 0] + rate * times)
            return tf.stack([spots, tf.sqrt(state[..., 1])], -1), 1 - spots
        half = tf.random.stateless_normal([paths // 2, dates, ASSETS if kind == "max-call" else 1], seed)
        motion = tf.cumsum(tf.concat([half, -half], 0), 1) * vol * (maturity / dates) ** 0.5
        spots = start * tf.exp((rate - dividend_yield - vol**2 / 2) * times[:, None] + motion)
        if kind == "max-call":
            return tf.sort(spots, -1)[..., -3:], tf.reduce_max(spots, -1) - 1
        if kind == "asian":
            average = (start + tf.cumsum(spots, 1)) / np.arange(2, dates + 2, dtype="float32")[:, None]
            return tf.concat([spots, average], -1), 1 - average[..., 0]
        if kind == "window":
            padded = tf.pad(spots, [[0, 0], [WINDOW - 1, 0], [0, 0]], constant_values=start)
            fixings = tf.concat([padded[:, lag : lag + dates] for lag in range(WINDOW)], -1)
            unlocked = (np.arange(dates) >= WINDOW - 2).astype("float32")
            return fixings, (spots[..., 0] - tf.reduce_mean(fixings, -1)) * unlocked
        return spots, 1 - spots[..., 0]

    @tf.function(jit_compile=True, autograph=False)
    def price(seed):
        states, payoffs = states_and_payoffs(seed)
        return (
            strike
            * lsm.least_square_mc(
                states,
                tf.range(dates),
                lambda _, date: tf.nn.relu(tf.gather(payoffs, date, axis=1))[:, None],
                lsm.make_polynomial_basis(degree),
                discount_factors=np.exp(-rate * times),
                dtype=tf.float32,
            )[0]
        )

    return lambda seed: price(tf.constant([seed, 1]))


if __name__ == "__main__":
    price = _pricer(CONTRACTS[sys.argv[1]], *map(int, sys.argv[2:]))
    for question in map(str.strip, sys.stdin):
        print(peak_memory() if question == "memory" else float(price(int(question))), flush=True)
