"""A kernel with one GPU thread for each point, as PTX that XLA loads and launches."""

from oscred._compiler.kernel._cpu import initialised_llvm, parsed
from oscred._compiler.kernel._graph import Graph, UnsupportedError
from oscred._compiler.kernel._llvm import write

TARGET = "__gpu$xla.gpu.ptx"
_NAME = "oscred_kernel"
# A block holds its registers until its slowest point has ended, so it is small.
_THREADS_PER_BLOCK = 64
_MOST_BUFFERS = 512  # CUDA passes a kernel 4 kB of parameters
_MOST_SCRATCH = 2**32  # bytes
# PTX runs on every later GPU too. CUDA 13 supports none that is older than this.
_ARCHITECTURE = "sm_75"


def launch_for(graph: Graph, arguments: int, results: int, points: int) -> tuple[str, int]:
    """What XLA needs for a launch, and the bytes of scratch memory, which is a last result."""
    source, scratch = source_for(graph, arguments, results, points)
    ptx = _compiled(source)
    quoted = ptx.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("\t", " ")
    config = (
        f'{{name = "{_NAME}", kernel_type = "ptx", kernel_data = "{quoted}", '
        f"grid_x = {-(-points // _THREADS_PER_BLOCK)}, grid_y = 1, grid_z = 1, "
        f"block_x = {_THREADS_PER_BLOCK}, block_y = 1, block_z = 1, shared_mem_bytes = 0, "
        f"output_indices = {[*range(arguments, arguments + results + 1)]}}}"
    )
    return config, scratch


def source_for(graph: Graph, arguments: int, results: int, points: int) -> tuple[str, int]:
    """The function that each thread runs, and the scratch memory of all."""
    code = write(graph, lanes=1, threads=points)
    names = [f"argument{k}" for k in range(arguments)] + [f"result{k}" for k in range(results)]
    if len(names) >= _MOST_BUFFERS:
        raise UnsupportedError(f"it has {len(names)} arguments and results")
    if code.scratch * points > _MOST_SCRATCH:
        raise UnsupportedError(f"its points need {code.scratch * points / 1e9:.0f} GB at once")
    parameters = ", ".join(f"ptr noalias %{name}" for name in (*names, "scratch"))
    source = f"""
define ptx_kernel void @{_NAME}({parameters}) {{
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %before = mul i32 %block, {_THREADS_PER_BLOCK}
  %index = add i32 %before, %thread
  %first = zext i32 %index to i64
  %exists = icmp ult i64 %first, {points}
  br i1 %exists, label %run, label %end
run:
  {code.setup}
  {code.point}
  br label %end
end:
  ret void
}}
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
{code.globals}
"""
    return source, code.scratch * points


def _compiled(source: str) -> str:
    target = initialised_llvm().Target.from_triple("nvptx64-nvidia-cuda")
    machine = target.create_target_machine(cpu=_ARCHITECTURE, opt=2)
    return machine.emit_assembly(parsed(source, machine))
