"""What is refused before any code is loaded."""

import stat
import zipfile

import pytest

from cosim.errors import InputError
from cosim.fmu import archive
from cosim.plants import load, open_plant
from tests.cosim.fmu.handmade import lag, packed, simulate


def altered(tmp_path, change):
    path = tmp_path / "Altered.fmu"
    path.write_bytes(change(lag().read_bytes()))
    return path


@pytest.mark.parametrize(
    "change",
    [lambda data: b"", lambda data: data[:-100], lambda data: data.replace(b"ModelVariables", b"ModelVariablez")],
    ids=["empty", "cut short", "wrong checksum"],
)
def test_a_damaged_archive_is_refused(tmp_path, change):
    with pytest.raises(InputError, match=r"Altered\.fmu: the archive is damaged"):
        load(altered(tmp_path, change))


@pytest.mark.parametrize("name", ["../out.txt", "resources/../../out.txt", "/out.txt", r"..\out.txt", "C:/out.txt"])
def test_a_path_that_leaves_the_archive_is_refused(name):
    with pytest.raises(InputError, match="leaves the archive"):
        load(lag(files={name: "x"}))


def with_link(tmp_path, target):
    path = altered(tmp_path, lambda data: data)
    link = zipfile.ZipInfo("resources/link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(path, "a") as opened:
        opened.writestr(link, target)
    return path


def test_a_link_is_a_copy_and_may_not_lead_out(tmp_path):
    assert (load(with_link(tmp_path, "letter.txt")).fmu.folder / "resources/link").read_text() == "Q"
    with pytest.raises(InputError, match="leaves the archive"):
        load(with_link(tmp_path, "../../out.txt"))


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_XML_BYTES", "MAX_ENTRIES"])
def test_size_limits_are_stated(monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 2)
    with pytest.raises(InputError, match="than the limit of"):
        load(lag())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<fmiModelDescription ", '<!DOCTYPE x [<!ENTITY e SYSTEM "file:e">]><fmiModelDescription ', "DOCTYPE"),
        ("</ModelVariables>", "", "not well-formed XML: .* line"),
        ('fmiVersion="2.0"', 'fmiVersion="1.0"', "FMI version is 1.0"),
        ('name="x" valueReference="0"', 'name="x"', "line 7.*valueReference"),
        ('Real start="-1"', 'Real start="minus"', "does not describe an FMU"),
    ],
)
def test_a_bad_description_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        load(lag(edits=[(old, new)]))


def test_other_files_are_not_taken_for_fmus(tmp_path):
    with pytest.raises(InputError, match=r"no modelDescription\.xml"):
        load(packed("Other.fmu", {"readme.txt": "hello"}))
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "Absent.fmu")


def test_a_missing_binary_names_the_platforms_there_are_but_does_not_stop_inspection():
    path = lag(binary=False, files={"binaries/win32/lag.dll": "", "binaries/darwin32/lag.dylib": ""})
    assert load(path).states == ("x", "s")
    with pytest.raises(InputError, match="binaries only for darwin32, win32"):
        open_plant(path)


def test_a_binary_that_does_not_load_is_reported():
    library = next(name for name in zipfile.ZipFile(lag()).namelist() if name.startswith("binaries"))
    with pytest.raises(InputError, match="cannot be loaded"):
        simulate(open_plant(lag(binary=False, files={library: "not code"})), 1, 1, [])


def test_an_identifier_cannot_be_a_path():
    with pytest.raises(InputError, match="leaves the archive"):
        open_plant(lag(edits=[('modelIdentifier="lag"', 'modelIdentifier="../../lag"')]))
