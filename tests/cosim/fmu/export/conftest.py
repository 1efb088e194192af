"""Make running FMU instances from Modelica text, and drive them by variable name."""

import fmpy
import pytest
from fmpy import fmi2

from cosim.fmu.export import export_fmu
from cosim.modelica import loads


class Driver:
    """An instance of an unpacked FMU. Whatever this class lacks is looked up in FMPy's own object."""

    def __init__(self, folder, kind):
        self.description = fmpy.read_model_description(folder, validate=False)
        self.variables = {variable.name: variable for variable in self.description.modelVariables}
        self.fmi2 = self.description.fmiVersion == "2.0"
        self.time, self.log = 0.0, []

        def logger(*arguments):
            message = arguments[-1].decode()
            self.log.append((message % ()).replace("##", "#") if self.fmi2 else message)

        if not self.fmi2:
            self.fmu = fmpy.instantiate_fmu(folder, self.description, kind, logger=logger)
            return
        # FMPy would keep an FMI 2 logger in one pointer for the whole process, which dangles once it is gone.
        self.fmu = (fmi2.FMU2Slave if kind == "CoSimulation" else fmi2.FMU2Model)(
            guid=self.description.guid,
            modelIdentifier=self.description.coSimulation.modelIdentifier,
            unzipDirectory=folder,
        )
        self.fmu.instantiate(callbacks=fmi2.fmi2CallbackFunctions(logger=fmi2.fmi2CallbackLoggerTYPE(logger)))

    def __getattr__(self, name):
        return getattr(self.fmu, name)

    def references(self, *names):
        return [self.variables[name].valueReference for name in names]

    def _accessor(self, verb, name):
        kind = self.variables[name].type
        return getattr(self.fmu, verb + {"Enumeration": "Integer" if self.fmi2 else "Int64"}.get(kind, kind))

    def __getitem__(self, name):
        return self._accessor("get", name)(self.references(name))[0]

    def __setitem__(self, name, value):
        self._accessor("set", name)(self.references(name), [value])

    def start(self, **values):
        for name, value in values.items():
            self[name] = value
        self.time = 0.0
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        return self

    def step(self, length, count=1):
        for _ in range(count):
            self.fmu.doStep(self.time, length)
            self.time += length
        return self


@pytest.fixture(scope="session")
def unpack(tmp_path_factory):
    """The folder of the FMU of some Modelica text, which is exported once."""
    folders = {}

    def folder_of(text, fmi=2):
        if (text, fmi) not in folders:
            path = export_fmu(loads(text), tmp_path_factory.mktemp("fmu") / "model.fmu", fmi=fmi)
            folders[text, fmi] = fmpy.extract(path, path.with_suffix(""))
        return folders[text, fmi]

    return folder_of


@pytest.fixture
def instantiate(unpack):
    """A new `Driver` for some Modelica text, or for the folder of an FMU."""
    drivers = []

    def make(source, fmi=2, kind="CoSimulation"):
        drivers.append(Driver(unpack(source, fmi) if isinstance(source, str) else str(source), kind))
        return drivers[-1]

    yield make
    for driver in drivers:
        driver.freeInstance()
