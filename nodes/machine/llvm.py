"""This processor as LLVM sees it, and LLVM's own loader of object files."""

from functools import cache

from llvmlite import binding

_linkers: list[binding.ExecutionEngine] = []
"""Each owns the memory of one loaded function, which lives as long as the process."""


@cache
def processor() -> tuple[str, str]:
    """The processor's name and its features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def machine(for_library: bool = False) -> binding.TargetMachine:
    """What writes object files for this processor: for a shared library, or for `load`."""
    cpu, features = processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    if for_library:
        return target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="small")
    return target.create_target_machine(cpu, features, opt=3, jit=True)


def load(code: bytes, symbol: str) -> int:
    """Link an object file into this process, and return the symbol's address."""
    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), machine())
    linker.add_object_file(binding.ObjectFileRef.from_data(code))
    linker.finalize_object()
    if not (address := int(linker.get_function_address(symbol))):
        raise LookupError(f"LLVM does not find {symbol}")
    _linkers.append(linker)
    return address
