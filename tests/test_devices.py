import json
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
import sharded_run

import jamc


@pytest.fixture(scope="module")
def on_one_device():
    return sharded_run.figures(None)


def outputs_of(*argument_lists):
    commands = ([sys.executable, sharded_run.__file__, *map(str, given)] for given in argument_lists)
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    try:
        outputs = [process.communicate(timeout=300)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


def assert_same(sharded, expected, devices):
    assert (sharded["devices"], sharded["statuses"]) == (devices, expected["statuses"])
    np.testing.assert_allclose(sharded["book"], expected["book"], rtol=1e-5)
    np.testing.assert_allclose(sharded["trade"], expected["trade"], rtol=1e-4)


def test_simulated_devices_give_the_one_device_result(on_one_device):
    (sharded,) = outputs_of([3])
    assert_same(sharded, on_one_device, devices=3)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="JAX's collectives between CPU processes need Linux")
def test_two_processes_each_get_the_whole_one_device_result(on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    first, second = outputs_of([2, port, 0], [2, port, 1])
    assert_same(first, on_one_device, devices=4)
    assert_same(second, on_one_device, devices=4)


def test_trades_and_paths_cannot_both_be_spread():
    mesh = jax.sharding.Mesh(np.array(jax.devices()), "devices")
    with pytest.raises(ValueError, match="only one"):
        jamc.price_book(jax.random.key(0), [], [], mesh=mesh, method=jamc.Method(mesh=mesh))
