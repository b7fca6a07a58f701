"""A sweep on two processes against one."""

from time import perf_counter

from common import scenario, show

from casadi_ddkpc.studies import sweep

if __name__ == "__main__":
    seconds = []
    for workers in (1, 2):
        started = perf_counter()
        sweep(scenario("cstr").only(["default"]), seeds=12, workers=workers)
        seconds.append(perf_counter() - started)
    show("12 seeds of the reactor", ["one process (s)", "two (s)", "speed-up"], [[*seconds, seconds[0] / seconds[1]]])
