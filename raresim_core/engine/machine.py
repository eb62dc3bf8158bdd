"""The processor that the code is compiled for."""

from functools import cache

from llvmlite import binding


def host_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(),
        features=binding.get_host_cpu_features().flatten(),
        opt=2,
        jit=True,
    )


@cache
def strip_width() -> int:
    """How many lanes of doubles a loop can work on before its values spill from the registers.

    Wider work is done a strip at a time, which changes no result.
    """
    return 16 if binding.get_host_cpu_features().get("avx512f") else 4
