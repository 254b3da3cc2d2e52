"""FMUs for the tests: the templates, and samples/fmus/probe.c under any description."""

import re
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import fmpy.fmi3

from orchestrator.checking.templates import write_template

from support import SAMPLES

_BUILDS = tempfile.TemporaryDirectory()
BINARY = f"binaries/{fmpy.platform_tuple}/probe.so"
ANY_STEP = 'canHandleVariableCommunicationStepSize="true"'
ONCE = f'{ANY_STEP} canBeInstantiatedOnlyOncePerProcess="true"'

DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="probe" instantiationToken="p">
<CoSimulation modelIdentifier="probe" {interface}/>
<UnitDefinitions>
  <Unit name="ft/s"><BaseUnit m="1" s="-1" factor="0.3048"/></Unit>
  <Unit name="cm/s2"><BaseUnit m="1" s="-2" factor="0.01"/></Unit>
</UnitDefinitions>
<DefaultExperiment stepSize="0.005"/>
<ModelVariables>
  <Float64 name="v" valueReference="0" causality="input" start="0" unit="ft/s"/>
  <Float64 name="first_speed" valueReference="1"/>
  <Int32 name="steps" valueReference="2"/>
  <Float64 name="clock.end" valueReference="3"/>
  <Float32 name="y" valueReference="4" causality="output" unit="cm/s2"/>
  <Float64 name="fail.at" valueReference="5" causality="parameter" start="1e9"/>
  <Int32 name="fail.how" valueReference="6" causality="parameter" start="3" min="2" max="7"/>
  <UInt8 name="go" valueReference="7" causality="output"/>
  <Boolean name="blocked" valueReference="8" causality="input" start="false"/>
  <Int32 name="number" valueReference="9" causality="parameter" start="0"/>
  <UInt8 name="dice" valueReference="10" causality="parameter" start="0"/>
  <Float64 name="draw" valueReference="11"/>
  <String name="label" valueReference="12" causality="parameter"><Start value=""/></String>
  <Float64 name="length" valueReference="12"/>
  <Float64 name="gain" valueReference="13" causality="parameter" start="0"/>
  <Float64 name="list" valueReference="14" causality="parameter"><Dimension start="2"/></Float64>
</ModelVariables>
<ModelStructure/>
</fmiModelDescription>"""


@cache
def template(name):
    """The scenario of a template that has been built."""
    folder = Path(_BUILDS.name, name)
    write_template(name, folder, None, {})
    subprocess.run([sys.executable, folder / "build.py"], check=True)
    return folder / "scenario.toml"


@cache
def _libraries(is_split):
    folder, code = Path(tempfile.mkdtemp(dir=_BUILDS.name)), SAMPLES / "fmus" / "probe.c"
    own = set(re.findall(r"fmi3\w+", code.read_text()))
    for kind in re.findall(r"^ACCESSORS\((\w+)", code.read_text(), re.MULTILINE):
        own |= {f"fmi3Get{kind}", f"fmi3Set{kind}"}
    others = set(re.findall(r"\bfmi3[A-Z]\w+", Path(fmpy.fmi3.__file__).read_text())) - own
    (folder / "rest.c").write_text("".join(f"int {name}(void) {{ return 0; }}" for name in others))
    (folder / "count.c").write_text("int steps;")
    cc, more = ["cc", "-shared", "-fPIC", "-o"], []
    if is_split:
        subprocess.run([*cc, "libcount.so", "count.c"], cwd=folder, check=True)
        more = ["-DSHARED", "-L.", "-lcount", "-Wl,-rpath,$ORIGIN"]
    subprocess.run([*cc, "probe.so", code, "rest.c", *more], cwd=folder, check=True)
    return {BINARY.replace("probe.so", it.name): it.read_bytes() for it in folder.glob("*.so")}


def probe(interface=ANY_STEP, edit=("", ""), files=None):
    """Write probe.fmu. `edit` changes its description, and a file that is None is left out."""
    description = DESCRIPTION.format(interface=interface).replace(*edit)
    contents = {"modelDescription.xml": description, **_libraries(interface == ONCE)}
    with zipfile.ZipFile("probe.fmu", "w") as archive:
        for name, content in (contents | (files or {})).items():
            if content is not None:
                archive.writestr(name, content)


def as_controller(**control):
    ports = {"speed": "v", "command": "y"} | control.pop("ports", {})
    control = {"source": "probe.fmu", "ports": ports} | control
    return {"platoon.controller": "fmu", "platoon.control": control, "duration": 1}


def as_trigger(**trigger):
    ports = {"speed": "v", "busy": "blocked", "send": "go"} | trigger.pop("ports", {})
    trigger = {"kind": "fmu", "source": "probe.fmu", "ports": ports} | trigger
    return {"trigger": trigger, "tick": 0.01, "duration": 1}
