"""The calls into llvmlite. Importing it takes longer than most solves, so that is put off."""

from __future__ import annotations

import os
import sys
import warnings
from functools import cache
from typing import Any

from arael_model._native import cpuid, elf
from arael_model._native.emit import ENTRY

_TRY_CPU = """
import sys, llvmlite.binding as llvm
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(cpu=sys.argv[1])
machine.emit_object(llvm.parse_assembly("define void @f() { ret void }"))
"""


def host() -> str:
    """What decides whether machine code made earlier will run here."""
    import llvmlite

    return f"llvmlite {llvmlite.__version__} {_chosen_cpu()} {_processor()}"


def compile_object(module_text: str) -> bytes:
    """Optimisation passes are skipped: the graph is already free of repeated work."""
    llvm = _binding()
    machine = _machine()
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


def _machine() -> Any:
    llvm = _binding()
    cpu, features = _host_cpu()
    if (chosen := _chosen_cpu()) and _is_known(chosen):
        # What this processor lacks stays off, so that the code can run here.
        missing = [feature for feature in features.split(",") if feature.startswith("-")]
        cpu, features = chosen, ",".join(missing)
    model = {"reloc": "pic", "codemodel": "small"} if elf.SUPPORTED else {"jit": True}
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=2, **model)


def _chosen_cpu() -> str:
    """The value of ARAEL_CPU; empty for the host."""
    name = os.environ.get("ARAEL_CPU", "").strip().lower()
    return "" if name in ("native", "host") else name


@cache
def _is_known(cpu: str) -> bool:
    """LLVM cannot be asked, and aborts on a name that it cannot use; so another process tries."""
    import subprocess

    command = [sys.executable, "-c", _TRY_CPU, cpu]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        trial = subprocess.run(command, env=environment, capture_output=True, check=False)
        known = trial.returncode == 0 and b"processor" not in trial.stderr.lower()
    except OSError:
        known = False
    if not known:
        warnings.warn(
            f"ARAEL_CPU={cpu} is no processor that LLVM can compile for here, so it is ignored; "
            "give a name such as x86-64-v3, or native",
            RuntimeWarning,
            stacklevel=1,
        )
    return known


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
        return repr(cpuid.identity())
    return repr((_binding().get_process_triple(), *_host_cpu()))
