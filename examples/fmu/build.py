"""Builds model.fmu beside this file, for this machine: python build.py

It needs a C compiler (CC names another than gcc or cc), and takes FMI's headers from FMPy.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy

HERE = Path(__file__).resolve().parent
SOURCES = ["model.c", "fmi2.c"]

usual = "cc" if shutil.which("cc") else "gcc"
compiler = shlex.split(os.environ.get("CC", usual), posix=os.name != "nt")
# With no contraction, the model rounds alike on every processor.
flags = ["-O2", "-ffp-contract=off", "-fvisibility=hidden", "-shared"]
flags += ["-static" if os.name == "nt" else "-fPIC", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]

with tempfile.TemporaryDirectory() as folder:
    library = Path(folder, f"model{fmpy.sharedLibraryExtension}")
    if not shutil.which(compiler[0]):
        sys.exit(f"There is no compiler {compiler[0]}. Install one, or name it in CC.")
    if subprocess.run([*compiler, *flags, *SOURCES, "-o", library, "-lm"], cwd=HERE).returncode:
        sys.exit("The model does not compile.")
    with zipfile.ZipFile(HERE / "model.fmu", "w", zipfile.ZIP_DEFLATED) as fmu:
        fmu.write(HERE / "modelDescription.xml", "modelDescription.xml")
        fmu.write(library, f"binaries/{fmpy.platform}/{library.name}")
print(f"Wrote {HERE / 'model.fmu'}")
