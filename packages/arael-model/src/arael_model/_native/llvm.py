"""The calls into llvmlite. Importing it takes longer than most solves, so that is put off."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

from arael_model._native import elf
from arael_model._native.emit import ENTRY

# LLVM's optimising code generator takes time that grows with the square of a kernel's length, and
# minutes for the longest. Past this many instructions its direct one is used.
_MOST_OPTIMISED = 12_000


def host() -> str:
    """What decides whether machine code made earlier will run here."""
    import llvmlite

    return f"llvmlite {llvmlite.__version__} {os.environ.get('ARAEL_CPU', '')} {_processor()}"


def compile_object(module_text: str) -> bytes:
    """Optimisation passes are skipped: the graph is already free of repeated work."""
    llvm = _binding()
    machine = _machine(optimising=module_text.count("\n") <= _MOST_OPTIMISED)
    module = llvm.parse_assembly(module_text, context=llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def load_object(code: bytes) -> tuple[int, Any]:
    """The kernel's address, and an object that keeps it mapped."""
    if loaded := elf.load(code, ENTRY):
        return loaded
    llvm = _binding()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(ENTRY), engine


@cache
def _binding() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _machine(optimising: bool = True) -> Any:
    llvm = _binding()
    cpu, features = os.environ.get("ARAEL_CPU"), ""
    if not cpu:
        cpu, features = _host_cpu()
    model = {"reloc": "pic", "codemodel": "small"} if elf.SUPPORTED else {"jit": True}
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=2 * optimising, **model)


def _host_cpu() -> tuple[str, str]:
    llvm = _binding()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return llvm.get_host_cpu_name(), features


@cache
def _processor() -> str:
    if elf.SUPPORTED:
        try:
            with open("/proc/cpuinfo") as lines:
                described = []
                for line in lines:
                    if line.startswith(("vendor_id", "cpu family", "model", "flags")):
                        described.append(line)
                    if line.startswith("flags"):
                        return "".join(described)
        except OSError:
            pass
    return repr((_binding().get_process_triple(), *_host_cpu()))
