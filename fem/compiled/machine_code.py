"""From a kernel's text to machine code in this process, by way of a file for the next one."""

import os
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

FOLDER = Path(cache_from_source(__file__)).parent
"""Where compiled kernels are kept, if it can be written: with Python's own byte code."""

_DIGEST = sha256().digest_size


@cache
def address_of(text: str) -> int:
    """The address of the function @kernel that `text` defines."""
    machine, engine, processor = _compiler()
    name = "kernel_" + sha256((processor + text).encode()).hexdigest()[:32]
    code = _stored(FOLDER / name)
    if code is None:
        code = _compiled(text.replace("@kernel(", f"@{name}("), machine)
        _store(FOLDER / name, code)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


def _compiled(text: str, machine: Any) -> bytes:
    return bytes(machine.emit_object(_module(text, machine)))


def _module(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    # It is vector code as it stands, so all it needs is to have its variables put into registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


def _stored(path: Path) -> bytes | None:
    """The file's code, unless it is missing or damaged."""
    with suppress(OSError):
        contents = path.read_bytes()
        if sha256(code := contents[_DIGEST:]).digest() == contents[:_DIGEST]:
            return code
    return None


def _store(path: Path, code: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(sha256(code).digest() + code)
        draft.replace(path)


@cache
def _compiler() -> tuple[Any, Any, str]:
    """The code generator, the loader, and a text that tells their code from another machine's."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not known on every system; the processor's name then implies them
        features = ""
    target, name = llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name()
    # On x86 the loader wants static code.
    relocation = "static" if target.name.startswith("x86") else "default"
    machine = target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    return machine, engine, f"{llvmlite.__version__} {machine.triple} {name} {features}"
