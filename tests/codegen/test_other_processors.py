"""The generated code compiles for aarch64. `make arm` also runs it there."""

import subprocess
import sys

# In a process of its own, because LLVM aborts on what it cannot compile.
PROGRAM = """
import gymnasium
import llvmlite.binding as llvm
from agents import make_agent
from racing_env.compiler.runtime import jit

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(opt=2)
sources = set()
jit.target = lambda: ("generic", "+neon")
jit.Kernel.address = property(lambda kernel: sources.add(kernel.source) or 0)

make_agent("mppi", gymnasium.make("RaceTrack-v0", sensor_noise=0), device="cpu")
for source in sources:
    assert machine.emit_object(jit._parse(source, machine))
print(len(sources))
"""


def test_the_env_and_a_controller_compile_for_aarch64():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 5
