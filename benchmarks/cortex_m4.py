"""Self-tests on an emulated Cortex-M4, and the flash and RAM that each observer takes.

    python -m benchmarks.cortex_m4

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import subprocess
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from codegen.targets.c.dialect import PrecisionName
from modelspec.reading import load
from symfdi.deployment.generating import generate

QUADROTOR = Path(__file__).parent / "plants" / "quadrotor.toml"
TANKS = Path(__file__).resolve().parents[1] / "examples" / "three_tank.toml"
TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
_GCC = (
    "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -std=c99 -Os"
    " -Wall -Wextra -pedantic -Werror -fno-math-errno -ffunction-sections -fdata-sections"
)
_LINK = "-nostartfiles --specs=nano.specs -T board.ld -Wl,--gc-sections -lm"
_QEMU = (
    "qemu-system-arm -M mps2-an386 -display none -serial none -monitor none -nic none"
    " -semihosting -kernel self_test.elf"
)

_LINKER_SCRIPT = """
MEMORY { FLASH (rx) : ORIGIN = 0, LENGTH = 256K  RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128K }
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : { *(.data*) } > RAM
    .bss : { *(.bss*) } > RAM
}
"""
_BOARD = r"""
#include "PLANT.h"
#define TOP ((volatile unsigned *)0x20020000)
#define PAINT 0xA5A5A5A5u
int PLANT_self_test(PLANT_t *);
void reset(void);
static PLANT_t observer;

static void semihost(int operation, const void *argument)
{
    __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xab"
                     : : "r"(operation), "r"(argument) : "r0", "r1", "memory");
}

static void stop(int failed) { semihost(0x18, (void *)(failed ? 0x20023 : 0x20026)); }
static void crash(void) { stop(1); }

void reset(void)
{
    volatile unsigned *word;
    char depth[] = "00000\n";
    int failed;
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* switch the FPU on */
    __asm__ volatile("dsb; isb");
    for (word = TOP - 4096; word < TOP - 32; word++) *word = PAINT;
    failed = PLANT_self_test(&observer);
    for (word = TOP - 4096; *word == PAINT; word++) {}
    for (int k = 4, bytes = 4 * (TOP - word); k >= 0; k--, bytes /= 10) depth[k] += bytes % 10;
    semihost(0x04, depth);
    stop(failed);
}

__attribute__((section(".vectors"), used))
static void (*const vectors[])(void) = {(void (*)(void))0x20020000, reset, crash, crash};
"""


@dataclass(frozen=True)
class Footprint:
    """In bytes."""

    flash: int  # the observer, and all that it takes from the libraries
    struct: int
    stack: int  # the deepest that it went in the self-test
    estimated_stack: int


def self_test(folder: Path, precision: PrecisionName, spec: Path = TANKS) -> Footprint:
    """Raises CalledProcessError unless the self-test passes."""

    def run(command: str) -> str:
        options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT, "timeout": 300}
        return subprocess.check_output(command.split(), cwd=folder, text=True, **options)

    name = (model := load(spec)).name
    made = generate(model, folder, "c", precision=precision, self_test=True)
    (folder / "board.ld").write_text(_LINKER_SCRIPT)
    (folder / "board.c").write_text(_BOARD.replace("PLANT", name))
    run(f"{_GCC} -D{name}_NO_MAIN -c board.c {name}.c {name}_self_test.c")
    run(f"{_GCC} board.o {name}.o {name}_self_test.o -o self_test.elf {_LINK}")
    stack = int(run(_QEMU).split()[-1])
    step = f"{name}_stepf" if precision == "single" else f"{name}_step"
    run(f"{_GCC} {name}.o -e {step} -u {name}_init -o alone.elf {_LINK}")
    text, data = map(int, run("arm-none-eabi-size alone.elf").splitlines()[1].split()[:2])
    return Footprint(text + data, made.memory_bytes, stack, made.stack_bytes)


if __name__ == "__main__":
    print(
        "| Plant | Precision | Flash | Observer in RAM | Stack | As estimated |"
        + "\n"
        + "| --- " * 6
        + "|"
    )
    for spec, precision in product((TANKS, QUADROTOR), ("single", "double")):
        with tempfile.TemporaryDirectory() as scratch:
            sizes = vars(self_test(Path(scratch), precision, spec)).values()
        print(f"| {spec.stem} | {precision} | {' | '.join(f'{size:,} B' for size in sizes)} |")
