"""Reading and writing over a serial line whose answers are delayed, dropped, doubled or garbled at random."""

from collections import Counter
from contextlib import suppress

import numpy as np
from modbus_device import FAULTS, ModbusDevice

from casadi_ddkpc import rig
from casadi_ddkpc.rig.connection import Connection

TIMEOUT = 0.02


def noisy_run(requests, fault_share, *, writes, seed=0):
    """Return the counts of requests, faults, and readings that were "right", "lost" or "wrong".

    Each register holds its own number and that of the sample, so a reading from another place or time shows.
    """
    holding, counts = dict.fromkeys((0, 10, 20, 30), 0), Counter()
    outputs = {f"y{each}": {"register": each} for each in (10, 20, 30)}
    inputs = {"u": {"register": 0, "min": 0, "max": 30000, "safe": 0}}
    with ModbusDevice("rtu", holding, delay=1.5 * TIMEOUT) as device:
        device.random.seed(seed)

        def fault(_):
            kind = device.random.choice(FAULTS) if device.random.random() < fault_share else None
            counts["faults"] += kind is not None
            return kind

        device.fault = fault
        described = rig.Rig(
            {"dt": 0.1, "link": device.link | {"timeout": TIMEOUT}, "inputs": inputs, "outputs": outputs}
        )
        connection, sample = Connection(described), 0
        while len(device.requests) < requests:
            sample += 1
            truth = 10000 * np.arange(3) + sample % 10000
            holding.update(zip((10, 20, 30), truth.tolist(), strict=True))
            found = np.full(3, np.nan)
            with suppress(rig.LinkError):
                found = connection.read(described.outputs)
            counts.update(np.where(np.isnan(found), "lost", np.where(found == truth, "right", "wrong")).tolist())
            if writes:
                with suppress(rig.LinkError):
                    connection.write(np.array([float(sample % 10000)]))
        connection.close()
    return counts | Counter(requests=len(device.requests))
