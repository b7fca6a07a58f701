"""The default pendulum controller on a Cortex-M4F: its sizes, its self-test under QEMU, and float32 against double.

Needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import PLANTS, scenario, show

import casadi_ddkpc as ddkpc
from casadi_ddkpc.export.c import Export
from casadi_ddkpc.studies import Study

ARM = "arm-none-eabi-gcc -std=c99 -Os -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -fno-math-errno"
ARM += " -ffunction-sections -fdata-sections -Wl,--gc-sections -Wall -Wextra -Wdouble-promotion -Werror"
QEMU = "qemu-system-arm -M mps2-an386 -display none -serial none -monitor none -semihosting -kernel self_test.elf"
# The vector table, and a reset handler that turns the floating-point unit on.
START = """
void _start(void);
static void reset(void) { *(volatile unsigned *)0xE000ED88 |= 0xF << 20; __asm__("dsb; isb"); _start(); }
__attribute__((section(".vectors"), used)) void (*const vectors[])(void) = {(void (*)(void))0x20100000, reset};
"""
# Firmware that uses all of the interface, and nothing else.
FIRMWARE = """
#include "ddkpc.h"
static ddkpc_controller c;
ddkpc_real io[16];
void _start(void) {
    const ddkpc_sample sample = {.y = io, .reference = io + 4};
    ddkpc_init(&c), ddkpc_reset_at_rest(&c, io, io, io), ddkpc_scale_weights(&c, io[0], io[1], io[2]);
    ddkpc_set_input_limits(&c, io, io, io), ddkpc_set_output_limits(&c, io, io);
    for (;;) ddkpc_step(&c, &sample, io + 8);
}
"""
PIPE = """
#include <stdio.h>
#include "ddkpc.h"
static ddkpc_controller c;
static int take(int count, ddkpc_real *to) {
    double value;
    for (int i = 0; i < count && scanf("%lf", &value) == 1; i++) to[i] = (ddkpc_real)value;
    return !feof(stdin);
}
int main(void) {
    ddkpc_real u[DDKPC_PAST * DDKPC_INPUTS], y[(DDKPC_PAST + 1) * DDKPC_OUTPUTS];
    const ddkpc_sample sample = {.y = y, .reference = y + DDKPC_OUTPUTS};
    take(DDKPC_PAST * DDKPC_INPUTS, u), take(DDKPC_PAST * DDKPC_OUTPUTS, y);
    for (ddkpc_init(&c), ddkpc_reset(&c, u, y, 0); take(2 * DDKPC_OUTPUTS, y); fflush(stdout)) {
        printf("%d", ddkpc_step(&c, &sample, u));
        for (int i = 0; i < DDKPC_INPUTS; i++) printf(" %.17g", (double)u[i]);
        printf("\\n");
    }
}
"""


def run(line: str, folder: Path) -> str:
    return subprocess.run(
        line, shell=True, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=120
    ).stdout


class Compiled:
    """An export, built for this computer, behind our `reset` and `step`."""

    def __init__(self, folder: Path, past: int) -> None:
        (folder / "pipe.c").write_text(PIPE)
        run("cc -std=c99 -O2 pipe.c ddkpc*.c -lm -o pipe", folder)
        self.past, self.horizon, self.failures = past, 1, 0
        self.process = subprocess.Popen(folder / "pipe", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def reset(self, *arrays: Any) -> None:
        print(*np.concatenate(arrays, axis=None), file=self.process.stdin, flush=True)

    def step(self, y: Any, reference: Any) -> Any:
        self.reset(y, reference)
        outcome, *u = map(float, self.process.stdout.readline().split())
        self.failures += bool(outcome)
        return np.array(u)


def deepest_stack(folder: Path) -> int:
    """Add up the frames along the longest chain of calls. The C library's are left out."""
    graph = "".join(path.read_text() for path in folder.glob("*.ci"))
    frames = {name: int(size) for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*?(\d+) bytes', graph)}
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    def depth(name: str) -> int:
        return frames.get(name, 0) + max((depth(callee) for caller, callee in set(calls) if caller == name), default=0)

    return depth("ddkpc_loop_step")


def figures(study: Study, controller: ddkpc.Controller, float32: bool, on_arm: bool) -> list[Any]:
    with tempfile.TemporaryDirectory() as name:
        export, folder = Export(controller, float32, "ddkpc"), Path(name)
        export.write(folder)
        (folder / "start.c").write_text(START)
        (folder / "firmware.c").write_text(FIRMWARE)
        run(
            f"{ARM} -nostartfiles --specs=nano.specs -fcallgraph-info=su firmware.c ddkpc*.c -lm -o firmware.elf",
            folder,
        )
        code, data, zeroed = map(int, run("arm-none-eabi-size firmware.elf", folder).split()[6:9])
        sizes = [
            f"{ours / 1e3:.1f} ({stated / 1e3:.1f})"
            for ours, stated in zip((code + data, data + zeroed, deepest_stack(folder)), export.footprint, strict=True)
        ]
        link = "--specs=rdimon.specs -Wl,--section-start=.vectors=0,--undefined=vectors"
        test = f"{ARM} {link} start.c self_test.c ddkpc*.c -lm -o self_test.elf && {QEMU}" if on_arm else "make -s"
        verdict, compiled = run(f"{test} 2>&1 || true", folder), Compiled(folder, controller.past)
        study.close_loop("c", study.scenario.plant(), compiled)
        compiled.process.communicate()
        return [*sizes, verdict[:18], study.metrics["c"]["cost"], compiled.failures]


if __name__ == "__main__":
    rows = []
    for plant, options in [("pendulum", {"kernel": None}), *((each, {}) for each in PLANTS)]:
        study = Study(scenario(plant))
        model = ddkpc.fit(study.scenario.log, **options)
        settings = study.scenario.content["control"]
        controller = ddkpc.Controller(
            model, solver="newton", offset_free=True, offset_adaptive=True, hunting_guard=True, **settings
        )
        double, single = (figures(study, controller, each, plant == "pendulum") for each in (False, True))
        title = f"{plant}: {model.structure.split()[0]}, {len(model.dictionary)} entries, horizon {model.horizon}"
        rows += [[title, "double", *double, None], ["", "float32", *single, 100 * (single[-2] / double[-2] - 1)]]
    header = ["fit(log)", "type", "flash", "RAM", "stack", "self-test", "cost", "failures", "cost above double (%)"]
    show("In kB, as measured (as `export` states). The pendulum's self-tests run under QEMU", header, rows)
