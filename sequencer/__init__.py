"""The LSST REB sequencer language. The names in `__all__` are the public API."""

from .compiled import format_compiled
from .diagnostics import CompileError, Diagnostic
from .files import load
from .language.compiler import compile_text
from .program import Program
from .tools.check import check
from .tools.diff import diff
from .tools.disasm import disassemble
from .tools.plot import plot
from .tools.timing import timing
from .tools.trace import trace
from .waveform.tree import Fault

__all__ = [
    "CompileError",
    "Diagnostic",
    "Fault",
    "Program",
    "check",
    "compile_text",
    "diff",
    "disassemble",
    "format_compiled",
    "load",
    "plot",
    "timing",
    "trace",
]
